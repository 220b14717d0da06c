# Namespaces of three kinds behind one call site
Circle ← {𝕊 r: Area⇐{𝕊: 3×r×r} ⋄ Grow⇐{r+↩𝕩}}
Square ← {𝕊 s: Area⇐{𝕊: s×s} ⋄ Grow⇐{s+↩𝕩}}
Strip  ← {𝕊 w: h←2 ⋄ Area⇐{𝕊: w×h} ⋄ Grow⇐{w+↩𝕩 ⋄ h↩3-h}}
shapes ← (3⊸|)◶Circle‿Square‿Strip¨ ↕300
•Show +´ {k←1-2×2|𝕩 ⋄ +´ {𝕩.Grow k ⋄ 𝕩.Area@}¨ shapes}¨ ↕6000
