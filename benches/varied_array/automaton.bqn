# A one-dimensional cellular automaton
Rule ← {(»𝕩)≠𝕩∨«𝕩}
•Show +´ Rule⍟1500 0=97|×˜↕4e6
