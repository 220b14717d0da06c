# A tape machine that dispatches on characters by headers
code ← "++++++++[>++++++++[>++++++++[>++++++++[>++++++++[>++++++++[>+>+<<-]<-]<-]<-]<-]<-]"
jump ← (≠code)⥊0 ⋄ open ← ⟨⟩
(↕≠code) {i 𝕊 '[': open∾↩i ; i 𝕊 ']': j←¯1⊑open ⋄ open ¯1⊸↓↩ ⋄ jump i‿j⌾(j‿i⊸⊏)↩ ; @}¨ code
tape ← 16⥊0 ⋄ at←pc←steps←0
Step ← {
  '+': tape 1⊸+⌾(at⊸⊑)↩ ⋄ @ ;
  '-': tape -⟜1⌾(at⊸⊑)↩ ⋄ @ ;
  '>': at+↩1 ; '<': at-↩1 ;
  '[': 0=at⊑tape ? pc↩pc⊑jump ;
  ']': 0≠at⊑tape ? pc↩pc⊑jump ;
  @
}
{𝕊: Step pc⊑code ⋄ pc+↩1 ⋄ steps+↩1}•_while_{𝕊: pc<≠code} @
•Show steps‿(6⊑tape)
