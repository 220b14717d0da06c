# Dynamic programming in a table, one cell at a time
noise ← •Import "../noise.bqn"
weight‿worth ← {1+⌊60×𝕩 Noise 400}¨ 1‿999
best ← 401‿3001⥊0
{𝕊 i:
  w←i⊑weight ⋄ v←i⊑worth
  {𝕊 room:
    skip ← i‿room⊑best
    best {room<w ? skip ; skip⌈v+i‿(room-w)⊑best}⌾((i+1)‿room⊸⊑)↩
    @
  }¨ ↕3001
  @
}¨ ↕400
•Show ¯1‿¯1⊑best
