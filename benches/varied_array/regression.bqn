# Logistic regression by gradient descent
noise ← •Import "../noise.bqn"
data ← ∘‿8⥊0.5-˜1 Noise 8e5
label ← 0<+˝∘×⎉1⟜(¯3+↕8) data
Sigmoid ← ÷1+⋆∘-
Descend ← {𝕩-(+˝data×label-˜Sigmoid +´˘data×⎉1 𝕩)÷1e4}
•Show ⌊100× Descend⍟60 8⥊0
