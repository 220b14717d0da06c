# Mixes the kinds of work that could leak, and prints resident memory in KiB after each round.
# It runs for at least the given rounds and seconds: bqn soak.bqn ROUNDS SECONDS
rounds‿seconds ← •ParseFloat¨ •args

# Errors pass through loops, inlined calls and half-built arrays.
Errors ← {𝕊 n:
  a ← 0.5+n+↕1e3
  ! 300 = +´ {𝕊 i: {𝕊: {𝕩<40 ? ⟨a+𝕩⟩ ; i‿a ! 0}¨ ↕50}⎊{𝕊: i≡⊑•CurrentError@} @}¨ ↕300
  ! {𝕊: 1‿2 + 3 × 0.5+↕1e5}⎊1 @
  ! •BQN⎊1 "a ← (1+"∾•Repr n
}

# Cycles pass through closures, namespaces and maps.
Cycles ← {𝕊 n:
  Knot ← {𝕊 i: data←i+↕500 ⋄ Self←{𝕊: self‿data} ⋄ ns←{me⇐@ ⋄ Tie⇐{me↩𝕩} ⋄ F⇐Self} ⋄ ns.Tie ns ⋄ ⊑1⊑ns.F@}
  ! (↕5e3) ≡ Knot¨ ↕5e3
  {m←⟨𝕩⟩ •HashMap ⟨0.5+↕1e4⟩ ⋄ "self" m.Set m ⋄ 0}¨ ↕20
}

# New source is run until it is hot, so that its machine code has to be freed too.
Evaluation ← {𝕊 n:
  ! (n×1e5) = •BQN "F←{𝕩+"∾(•Repr n)∾"} ⋄ F⍟1e5 0"
  ! (n+↕50) ≡ {•BQN "{a⇐"∾(•Repr 𝕩)∾"}.a"}¨ n+↕50
  repl ← •ReBQN {repl⇐"loose"}
  {Repl "G←{𝕩≤0 ? "∾(•Repr 𝕩)∾" ; G 𝕩-1}" ⋄ ! 𝕩 = Repl "G 2e4"}¨ ↕2
}

# A hot loop meets one type after another, and is compiled again.
Recompilation ← {𝕊 n:
  ! 1e5 = ≠ (•BQN "{𝕩+1}¨") {𝕎𝕩} 2e4/⟨n, 2⋆40, 0.5, 'a', 1‿2⟩
}

# Fused loops, sorts, searches and products are large enough for threads. Their sizes and formulas vary.
Arrays ← {𝕊 n:
  x ← (2e5+997×61|n) •rand.Range 0
  y ← (•BQN "{(𝕩×𝕩) + (3×𝕩) - "∾(•Repr n)∾"÷1+𝕩}") {𝕎𝕩} x
  ! (∧y) ≡ (⍋y)⊏y
  ! ∧´ (⌽x)∊x
  m ← 128‿128⥊x ⋄ ! 128‿128 ≡ ≢m +˝∘×⎉1‿∞ m
}

Resident ← {𝕊: •ParseFloat ('0'⊸≤∧≤⟜'9')⊸/ ⊑("VmRSS"≡5⊸↑)¨⊸/ •FLines "/proc/self/status"}
start ← •MonoTime@
{Errors 𝕩 ⋄ Cycles 𝕩 ⋄ Evaluation 𝕩 ⋄ Recompilation 𝕩 ⋄ Arrays 𝕩 ⋄ •Show Resident@ ⋄ 𝕩+1} •_while_ {
  (𝕩≤rounds) ∨ seconds>start-˜•MonoTime@
} 1
