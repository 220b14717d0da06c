# A polynomial by a fold over its coefficients, integrated by trapezoids
x ← (↕1+2e6)÷2e6
Poly ← {c 𝕊 t: 0 {𝕨+t×𝕩}´ c}
Integral ← {(+´(1↓𝕩)+¯1↓𝕩)÷2×1-˜≠𝕩}
•Show ⌊1e9× +´ {Integral (÷𝕩+↕12) Poly x}¨ 1+↕8
