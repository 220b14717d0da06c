//! A seeded generator of programs on whole arrays, of the kinds that are fused.
//!
//! Every table in a program has the same shape, so most expressions run without an error.

use crate::random::Random;

/// `$t` is a table, `$v` a list of as many elements, `$n` a number, `$r` and `$c` a row and a column. `$o` and `$m`
/// are arithmetic, `$f` and `$g` functions that are mostly arithmetic, and `$F` and `$G` functions of tables.
#[rustfmt::skip]
const TABLES: &[&str] = &[
    "($t $o $t)", "($t $o $t)", "($t $o $t)", "($t $o $t)", "($t $o $t)", "($n $o $t)", "($t $o $n)", "($k $o $t)", "($m $t)", "($m $t)",
    "($t+$t×$t-$k)", "($k⌊$t⌈$t×0.5+|$t)", "($t∧$t<$t)", "(¬$t=$t)", "($k|$t)", "($t÷$k)", "($t⋆2)", "($t⋆0.5)", "(⋆⁼$t)", "(•math.Sin $t)",
    "($c $o $t)", "($t $o $c)", "($t $G´ ⟨$t,$t⟩)", "($o´ ⟨$t,$t,$t⟩)", "({u←$t ⋄ 0 {𝕨+u×𝕩}´ 1‿$k‿2})", "($t $o⎉1 $r)", "($r $o⎉1‿1 $t)", "($r⊸$o˘ $t)", "($c $o˘ $t)", "($m˘ $t)", "($n $o˘ $t)",
    "($c $o⌜ $r)", "($c $g⌜ $r)", "(⍉$r $g⌜ $c)", "(⍉$k×$r $o⌜ $c)", "(⍉⍉$t)", "($f¨ $t)", "($f⌜ $t)", "($t $g¨ $t)", "($n $g¨ $t)", "($c $g¨ $t)",
    "(»$t)", "(«$t)", "(»˘$t)", "(«˘$t)", "(0»˘$t)", "($k«˘$t)", "(⌽$t)", "(⌽˘$t)", "($i⌽$t)", "($i⌽˘$t)", "($i⊸⌽⎉1 $t)", "($i‿$i⌽$t)",
    "($k»˘$t)", "((2⥊$k)«˘$t)", "((2‿columns⥊$k)»$t)", "((columns⥊$k)«$t)", "($k»$t)", "(»˘$k $o $t)", "(⌽˘$t $o $t)",
    "(shape↑$i‿$i↓$t)", "((-shape)↑$i‿$i↓$t)", "(columns↑˘$i↓˘$t)", "(rows↑$i↓$t)", "((-columns)↑˘$i↑˘$t)",
    "(shape⥊$v)", "(shape⥊$v)", "(shape⥊$r)", "(shape⥊$n)", "(shape⥊0‿1‿1)", "(⍉(⌽shape)⥊$v)", "(text $o text2)", "(shape⥊text<'k')",
    "($F $t)", "($F $t)", "($t $G $t)", "($F⍟$j $t)", "($t $G⍟$j $t)", "({$S $t})", "({$S $t})", "({$S $t})", "($t ⊣ $t)", "({$n>0 ? $t ; $t})",
    "({p‿q←⟨$t,$t⟩ ⋄ p $o q})", "(⊑{p‿q: u←p×q ⋄ ⟨u $o $t, u $o p⟩}⍟$j ⟨$t,$t⟩)", "(kept $o↩ $t)", "($F⎊⊢ $t)", "($n⌾⊑ $t)", "($t $o ⍉$t)",
    "(words 32•bit._$b words 32•bit._$b ⟨$i⟩)", "(32•bit._neg words 32•bit._$b 32•bit._not $t 32•bit._$b⎊⊢ words)",
    "({w←bytes 8•bit._$b 8•bit._not bytes ⋄ (w 8•bit._$b ⟨$i⟩) + bytes 8•bit._$b w})", "(1•bit._not bits 1•bit._xor bits 1•bit._or $t>0)",
    "(2‿32•bit._not ⟨$i⟩ 32•bit._$b (⟨$i⟩ 32•bit._$b words) 16‿32•bit._$b words)",
];
#[rustfmt::skip]
const LISTS: &[&str] = &[
    "(⥊$t)", "(⥊$t)", "(⥊$t)", "(↕count)", "($k+↕count)", "(count⥊$r)", "(count⥊$c)", "(»$v)", "(«$v)", "(0»$v)", "(⌽$v)", "($i⌽$v)", "($v $o $v)", "($f¨$v)",
    "($k»$v $o $v)", "(((|$i)⥊$k)«$k $o $v)", "(((|$i)⥊$k)»$v)", "(1‿$k»$v)",
    "(count↑($v<$v)/$v)", "(count↑(⥊bits)/$v)", "((-count)↑$i↓$v)", "(count↑/$v>$k)", "({l←$v ⋄ count↑(l≥$k)/l×l})", "(+`$v)",
];
#[rustfmt::skip]
const NUMBERS: &[&str] = &[
    "$k", "$k", "$k", "$k", "(+´$v)", "(+´$v)", "($o´$v)", "($k $o´$v)", "(⊑$o˝$v)", "(+´$v<$v)", "(≠$v)", "(=$t)", "(+´≢$t)", "(⊑$t)", "({l←$v ⋄ (+´l×l)÷⌈´l})",
];
const ROWS: &[&str] = &["(↕columns)", "(⊏$t)", "(+˝$t)", "($o˝$t)", "($k $o˝$t)", "(⊏bits)"];
const COLUMNS: &[&str] =
    &["(↕rows)", "(⊏˘$t)", "(+´˘$t)", "($o˝˘$t)", "($o´⎉1 $t)", "($t +´∘$o⎉1 $r)", "($t ($o˝×)˘ $t)", "(⊏˘bits)"];
#[rustfmt::skip]
const ELEMENTWISE: &[&str] = &[
    "$m", "{𝕩 $o $k}", "{s←$m 𝕩 ⋄ s $o s×𝕩}", "($m $o $k˙)", "($k⊸$o)", "($o˜)", "{$f 𝕩 $o now}", "$k˙", "{𝕩>0 ? 𝕩 ; $k}", "{now+↩1 ⋄ 𝕩}", "{≠𝕩}", "{+´𝕩+1‿2}",
];
const PAIRWISE: &[&str] = &["$o", "⊣", "⊢", "{𝕨 $o 𝕩×𝕨}", "($o○$f)", "($o $o $o)", "{𝕩 $g $f 𝕨}", "($f∘$o)", "≡"];
#[rustfmt::skip]
const MONADS: &[&str] = &[
    "{$X $t}", "{$X $t}", "{$X $S $t}", "(⊢ $o $F)", "($F $F)", "($t⊸$o)", "($o⟜$n)", "($G˜)", "(»+«)", "$m", "$F _twice", "($F⊘$G)", "{𝕩 $o +´⥊𝕩×𝕩}",
];
const DYADS: &[&str] = &["$o", "{$X $W $t}", "($o○$F)", "($F∘$G)", "($o $o $G)", "($F⊸$o)"];

#[rustfmt::skip]
const ARITHMETIC: &[&str] = &[
    "+", "+", "+", "+", "-", "-", "-", "×", "×", "×", "÷", "⌊", "⌈", "|", "¬", "∧", "∨", "⋆", "√", "<", "=", "≠", "≤", "≥", ">",
];
const SIGNS: &[&str] = &["-", "×", "÷", "⌊", "⌈", "|", "¬", "√", "⋆", "+"];
#[rustfmt::skip]
const CONSTANTS: &[&str] = &[
    "0", "1", "1", "2", "3", "4", "7", "¯1", "¯5", "100", "128", "256", "0.5", "¯2.25", "32768", "40000", "2147483647", "2147483648", "1e300", "∞", "(0÷0)",
];
const OFFSETS: &[&str] = &["0", "1", "1", "¯1", "¯1", "2", "¯3", "64", "¯70"];
const SHAPES: &[&str] = &["2‿2", "3‿5", "8‿8", "7‿19", "2‿130", "70‿3", "16‿64", "37‿41", "5‿300", "3‿801", "130‿17"];

/// `late` holds numbers that overflow only near its end.
const PRELUDE: &str = "\
rows‿columns ← shape ⋄ count ← rows×columns ⋄ now ← 0 ⋄ R ← shape⊸((•MakeRand seed).Range)
bits ← R 2 ⋄ bytes ← 128-˜R 256 ⋄ small ← R 5 ⋄ shorts ← 3e4-˜R 6e4 ⋄ words ← 2e9-˜R 4e9 ⋄ floats ← 4-˜8×R 0
late ← shape⥊(-count)↑100‿127‿¯128 ⋄ text‿text2 ← 'a'+R¨26‿3e2 ⋄ kept ← floats ⋄ _twice ← {𝔽𝔽𝕩}
Show ← {•Fmt ⟨≢𝕩, 1 •Hash 𝕩, 3↑⥊𝕩, ⊑1↑0⥊𝕩⟩}
";

struct Generator {
    random: Random,
    /// The tables in scope.
    names: Vec<String>,
}

impl Generator {
    fn choose(&mut self, templates: &[&str], simple: usize, depth: usize) -> String {
        let template = self.random.one_of(if depth == 0 { &templates[..simple] } else { templates });
        format!("({})", self.expand(&template, depth.saturating_sub(1)))
    }

    fn define(&mut self, value: &str) -> String {
        self.names.push(format!("t{}", self.names.len()));
        format!("{}←{value} ⋄", self.names[self.names.len() - 1])
    }

    /// Fills a template. The names that it defines go out of scope at its end.
    fn expand(&mut self, template: &str, depth: usize) -> String {
        let (scope, mut pieces) = (self.names.len(), template.split('$'));
        let mut text = pieces.next().unwrap().to_string();
        for piece in pieces {
            text += &match piece.as_bytes()[0] {
                // The innermost names are the most likely.
                b't' if depth == 0 || self.random.below(5) == 0 => {
                    let index = self.random.below(self.names.len()).max(self.random.below(self.names.len()));
                    self.names[index].clone()
                }
                b't' => self.choose(TABLES, 1, depth),
                b'v' => self.choose(LISTS, 4, depth),
                b'n' => self.choose(NUMBERS, 1, depth),
                b'r' => self.choose(ROWS, 3, depth),
                b'c' => self.choose(COLUMNS, 3, depth),
                b'f' => self.choose(ELEMENTWISE, 6, depth),
                b'g' => self.choose(PAIRWISE, 4, depth),
                b'F' => self.choose(MONADS, 1, depth),
                b'G' => self.choose(DYADS, 2, depth),
                b'o' => self.random.one_of(ARITHMETIC),
                b'm' => self.random.one_of(SIGNS),
                b'k' => self.random.one_of(CONSTANTS),
                b'i' => self.random.one_of(OFFSETS),
                b'j' => self.random.one_of(&["0", "1", "2", "5"]),
                b'b' => self.random.one_of(&["and", "or", "xor", "add", "sub", "mul"]),
                b'X' => self.define("𝕩"),
                b'W' => self.define("𝕨"),
                _ => {
                    let definition = |_| {
                        let value = self.expand("$t", depth);
                        self.define(&value)
                    };
                    (0..2).map(definition).collect::<Vec<_>>().join(" ")
                }
            };
            text += &piece[1..];
        }
        self.names.truncate(scope);
        text
    }
}

pub fn generate(seed: u64) -> String {
    let names = ["kept", "words", "shorts", "late", "bytes", "small", "bits", "floats"].map(String::from).into();
    let mut generator = Generator { random: Random::new(seed), names };
    let mut program = format!("seed ← {seed} ⋄ shape ← {}\n{PRELUDE}log ← ⟨⟩\n", generator.random.one_of(SHAPES));
    for _ in 0..3 {
        let depth = 1 + generator.random.below(3);
        let step = generator.expand(if depth == 1 { "{$X $S $t $o t10 $o t9}" } else { "{$X $S $t}" }, depth);
        // The first call takes up fusion part of the way through. The arguments are dead, and may be overwritten.
        program += &format!("log ∾↩ {{Show {step}⎊(•CurrentError) ⌽𝕩}}¨ ⟨floats, late, bits, words⟩\n");
    }
    program + "∾∾⟜(@+10)¨ log∾Show¨ ⟨bits, bytes, small, shorts, words, floats, late, kept, now⟩"
}
