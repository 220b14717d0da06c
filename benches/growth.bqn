# Times each job at two sizes, one ten times the other, and prints the rows of a Markdown table.

lf ← @+10
Names ← {𝕨⊸∾∘•Repr¨↕𝕩}
Lines ← {∾∾⟜lf¨𝕩}
Tenths ← {•Repr 10÷˜⌊0.5+10×𝕩}

# Make turns a size into the argument of Run, and is not timed.
Measure ← {𝕊 name‿size‿Make‿Run:
  small‿large ← {⌊´Run•_timed¨3⥊<Make 𝕩}¨size×1‿10
  •Out "|"∾∾{" "∾𝕩∾" |"}¨⟨name, •Repr size⟩∾Tenths¨⟨1e3×small, 1e3×large, large÷small⟩
}

Fields ← {names ← 1↓∾",a" Names 𝕩 ⋄ "⟨"∾names∾"⟩←{⟨"∾names∾"⟩⇐↕"∾(•Repr 𝕩)∾"}"}
UseMap ← {map ← ⟨⟩•HashMap⟨⟩ ⋄ {𝕩 map.Set 𝕩 ⋄ 0}¨↕𝕩 ⋄ map.Get¨↕𝕩 ⋄ {map.Delete 𝕩 ⋄ 0}¨↕𝕩}

Measure¨⟨
  ⟨"Source: statements", 2e4, {Lines ⟨"a←0"⟩∾𝕩⥊<"a+↩1"}, •BQN⟩
  ⟨"Source: variables", 2e4, {Lines ∾⟜"←1"¨"a" Names 𝕩}, •BQN⟩
  ⟨"Source: blocks", 1e4, {Lines ∾⟜"←{𝕩+1}"¨"F" Names 𝕩}, •BQN⟩
  ⟨"Source: fields", 1e4, Fields, •BQN⟩
  ⟨"Source: a list", 1e5, •Repr∘↕, •BQN⟩
  ⟨"Updates of one element", 1e6, ⊢, {a←𝕩⥊0 ⋄ {a 1⊸+⌾(𝕩⊸⊑)↩ ⋄ 0}¨↕𝕩}⟩
  ⟨"Appends of numbers", 1e6, ⊢, {a←⟨⟩ ⋄ {a∾↩𝕩 ⋄ 0}¨↕𝕩}⟩
  ⟨"Appends of lists", 1e5, ⊢, {a←⟨⟩ ⋄ {a∾↩<𝕩‿'a' ⋄ 0}¨↕𝕩}⟩
  ⟨"Hash map, as it outgrows the cache", 1e5, ⊢, UseMap⟩
  ⟨"Hash map, beyond that", 1e6, ⊢, UseMap⟩
  ⟨"`•Fmt`: rows of numbers", 1e4, {𝕩‿10⥊↕1e3}, •Fmt⟩
  ⟨"`•Fmt`: rows of lists", 1e4, {𝕩‿2⥊⟨1‿2,"ab",3⟩}, •Fmt⟩
  ⟨"`•Repr`: floats", 1e5, {7÷˜↕𝕩}, •Repr⟩
⟩
