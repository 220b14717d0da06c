# Laplace's equation on the inside of a grid, by Drop, until it changes little
grid ← 1¨⌾⊏ 400‿400⥊0
Inside ← {0.25×(2‿0↓0‿¯1↓0‿1↓𝕩)+(¯2‿0↓0‿¯1↓0‿1↓𝕩)+(0‿2↓¯1↓1↓𝕩)+0‿¯2↓¯1↓1↓𝕩}
Step ← {g‿·: new←(Inside g)⌾(1‿1↓¯1‿¯1↓⊢)g ⋄ new‿(⌈´⥊|new-g)}
•Show ⌊+´⥊ ⊑ Step•_while_{7e¯4<1⊑𝕩} grid‿1
