# A generator kept in a closure, with logarithms and branches on floats
Generator ← {𝕊 state: {𝕊: 2147483647÷˜ state↩2147483647|16807×state}}
next ← Generator 1
Normal ← {𝕊: u←1-˜2×Next@ ⋄ v←1-˜2×Next@ ⋄ s←(u×u)+v×v ⋄ s<1 ? u×√¯2×(⋆⁼s)÷s ; 𝕊@}
Path ← {𝕊: 0⌈100-˜{𝕩×⋆0.0002+0.01×Normal@}⍟50 100}
•Show ⌊ +´ Path¨ ↕2e4
