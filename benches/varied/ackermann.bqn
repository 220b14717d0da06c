# Deep recursion through headers with constants
Ack ← {0 𝕊 n: n+1 ; m 𝕊 0: (m-1) 𝕊 1 ; m 𝕊 n: (m-1) 𝕊 m 𝕊 n-1}
•Show +´ {3 Ack 5+2|𝕩}¨ ↕40
