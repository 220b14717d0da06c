# Tacit statistics of columns
noise ← •Import "../noise.bqn"
Mean ← +´÷≠
Center ← -⟜Mean
Deviation ← √∘Mean∘(×˜)∘Center
Correlation ← Mean∘×○Center ÷ ×○Deviation
columns ← (1e6×↕5) Noise¨ 6e5
•Show ⌊1e6× +´⥊ | Correlation⌜˜ columns+⟜√¨columns
