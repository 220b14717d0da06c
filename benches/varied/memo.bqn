# Recursion that is remembered in a hash map
_memo ← {f←𝕗 ⋄ seen←⟨⟩•HashMap⟨⟩ ⋄ {seen.Has 𝕩 ? seen.Get 𝕩 ; r←F 𝕩 ⋄ 𝕩 seen.Set r ⋄ r}}
Chain ← {1: 1 ; 1+Chain (2|𝕩)⊑⟨𝕩÷2, 1+3×𝕩⟩}_memo
•Show ⌈´ Chain¨ 1+↕3e5
