# Many Collatz sequences in step, dropping those that have ended
steps ← 0
Step ← {odd←2|𝕩 ⋄ next←(odd×1+3×𝕩)+(¬odd)×𝕩÷2 ⋄ steps+↩≠𝕩 ⋄ (next>1)/next}
Step•_while_(0<≠) 2+↕2e5
•Show steps
