# An integer image filter with a threshold
noise ← •Import "../noise.bqn"
image ← 1200‿1600⥊⌊256×1 Noise 192e4
Blur ← {h←(»˘𝕩)+(2×𝕩)+«˘𝕩 ⋄ ⌊((»h)+(2×h)+«h)÷16}
Edges ← {+´⥊3<(|𝕩-»𝕩)⌈|𝕩-»˘𝕩}
total ← 0
{total+↩Edges 𝕩 ⋄ Blur 𝕩}⍟25 image
•Show total
