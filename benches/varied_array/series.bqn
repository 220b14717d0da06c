# Sums of series, with each term a block
Leibniz ← {+´{(1-2×2|𝕩)÷1+2×𝕩}¨↕𝕩}
Basel ← {+´÷×˜1+↕𝕩}
Coprime ← {+´⥊{(0≠2|𝕨+𝕩)∧0≠3|𝕨×𝕩}⌜˜↕𝕩}
•Show ⌊⟨1e6×Leibniz 1e7, 1e6×Basel 2e7, Coprime 2e3⟩
