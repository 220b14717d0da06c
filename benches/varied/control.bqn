# Control structures written as functions: trial division with If, While and For
If    ← {𝕏⍟𝕎@}´
While ← {𝕩•_while_𝕨@}´
For   ← {I‿C‿P‿A: I@ ⋄ While⟨C,P∘A⟩}
Primes ← {𝕊 limit:
  count←n←0
  For {𝕊: n↩2}‿{𝕊: n<limit}‿{𝕊: n+↩1}‿{𝕊:
    d←2 ⋄ prime←1
    While {𝕊: prime∧n≥d×d}‿{𝕊:
      If (0=d|n)‿{𝕊: prime↩0}
      d+↩1
    }
    count+↩prime
  }
  count
}
•Show Primes 15e4
