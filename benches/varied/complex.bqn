# Complex numbers as pairs, in Newton's method
Mul ← {a‿b 𝕊 c‿d: ⟨(a×c)-b×d, (a×d)+b×c⟩}
Div ← {(𝕨 Mul 1‿¯1×𝕩)÷+´×˜𝕩}
Newton ← {square←Mul˜𝕩 ⋄ 𝕩-((square Mul 𝕩)-1‿0) Div 3×square}
axis ← 0.013+50÷˜100-˜↕200
•Show +´⥊ 0<⊑¨ Newton⍟15∘⋈⌜˜ axis
