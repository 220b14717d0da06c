const assert = require("assert");
const apply = require("./addon.node");

assert.equal(apply("{+´𝕎¨↕𝕩}", x => x * x, 1000), 332833500);

// From deeper than Node's own stack could go.
assert.equal(apply("{𝕩=0 ? 𝕎 7 ; 1+𝕨𝕊𝕩-1}", x => x + 1, 1e5), 100008);

// Back and forth, with an overflow caught on each side.
const factorial = n => (n ? n * apply("{{1+𝕊𝕩}⎊0⍟(𝕩=5) 0 ⋄ 𝕎𝕩-1}", factorial, n) : 1);
assert.equal(factorial(10), 3628800);
const endless = n => apply("{𝕎𝕩}", endless, n);
assert.throws(() => endless(0), RangeError);

console.log("done");
