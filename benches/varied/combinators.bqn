# Parser combinators: closures that are built once and call each other
text ← ∾3e4⥊⟨"alpha=12,", "be=345,", "gamma=6789,"⟩
Range ← {low‿high: {𝕩<≠text ? c←𝕩⊑text ⋄ (low≤c)∧c≤high ? 𝕩+1 ; ¯1}}
_then_ ← {at←𝔽𝕩 ⋄ at≥0 ? 𝔾 at ; ¯1}
_many ← {next←𝔽𝕩 ⋄ next≥0 ? 𝕊 next ; 𝕩}
_some ← {𝔽 _then_ (𝔽 _many)}
letter‿digit‿equals‿comma ← Range¨ "az"‿"09"‿"=="‿",,"
Entry ← Letter _some _then_ Equals _then_ (Digit _some) _then_ Comma
•Show +´ {𝕊: Entry•_while_(<⟜(≠text)) 0}¨ ↕10
