# Long multiplication, with the carry passed along by Scan
base ← 1e6
Times ← {k 𝕊 digits: (-0=¯1⊸⊑)⊸↓ base| 0 {(k×𝕩)+⌊𝕨÷base}` digits∾0}
Sum ← {+´ 10| ⌊𝕩÷10⋆↕6}
•Show +´ Sum¨ ⟨1⟩ Times´ 1+↕4000
