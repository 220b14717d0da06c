# A While that recurses through its own modifier, and a Switch on characters
While ← {𝕩{𝔽⍟𝔾∘𝔽_𝕣_𝔾∘𝔽⍟𝔾𝕩}𝕨@}´
Select ← {(⊑𝕩)◶(1↓𝕩)@}
moves ← 1.5e6⥊"nnesswwnene"
i←x←y←far←0
While {𝕊: i<≠moves}‿{𝕊:
  Select (⊑"nsew"⊐i⊑moves)‿{𝕊: y+↩1}‿{𝕊: y-↩1}‿{𝕊: x+↩1}‿{𝕊: x-↩1}
  far⌈↩(|x)+|y
  i+↩1
}
•Show far
