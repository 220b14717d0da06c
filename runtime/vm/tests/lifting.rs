//! Random operands give the same values, fills and errors whether they are lifted or called for each lane.
//!
//! `PROGRAMS=0..100000 cargo test -p rasher-vm --test lifting` runs more of them.

use std::rc::Rc;

use rasher_kernels::testing::Random;
use rasher_primitives::{fill_element, matches};
use rasher_value::Value;
use rasher_value::error::{Error, Result};
use rasher_value::source::Source;
use rasher_vm::Vm;
use rasher_vm::lift::Lifting;
use rasher_vm::program::Program;

/// What an expression is likely to give. Now and then the generator ignores it, to reach errors.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Atom,
    /// Of length 3.
    List,
    /// Of shape `2‿3`.
    Table,
    Any,
}

/// Templates for each kind, in which `A`, `L`, `T` and `V` stand for expressions of the four kinds, `F` for dyadic
/// arithmetic, `M` for monadic, `G` for any function of two atoms, and `N` for a small integer.
const TEMPLATES: [&str; 4] = [
    "A F A;M A;A G A;F´L;G´L;A G´L;⊑L;N⊑L;(3|⌊A)⊑L;(2|⌊2↑L)⊑T;(N‿N)⊑T;⊑F˝L;≠L;=V;≡V;L≡L;V≢V;{A<A ? A ; A}A;\
     {0: A ; 1: A ; A}A;{a‿b‿c: a F c ; A}V;{a‿·‿c←𝕩 ⋄ a G c}L;(A<A)◶⟨A,M⟩ A;(3|⌊A)◶⟨M,M,A⟩ A;A⊸F⍟(3|⌊A) A;\
     ⊑L⊐A;⊑A∊L;⊑(<L)∊⟨L,L⟩;⊑⟨1‿0‿1,2‿1‿0⟩⊐<L;{𝕩≤0 ? A ; 1+𝕊𝕩-2} 5|A;⋆⁼|A;2⋆⁼|A;A{𝕨𝔽𝕗}A;(⌊A)⊑7‿8‿9‿0.5;\
     +´(0<L)/L;F´(0<L)/L;⌊´(L≤L)/L;⌈´A F(L≠0)/L;≠/0=L;F´M(/L<2)⊏5‿6‿7;+´((0≤L)/⌊L)⊏4‿0‿1‿2‿3‿9;⊑/0<L;≠⍷L;!A=A;M⎊A A;⊑⊑L⋈A;A{𝕗+1}",
    "L F L;A F L;L F A;M L;A‿A‿A;⌽L;N⌽L;(⌊A)⌽L;»L;«L;A»L;L«L;F`L;G`L;A G`L;∧L;∨L;⍋L;⍒L;⊐L;⊒L;∊L;L⊐L;L∊L;\
     0‿2‿5⍋L;2‿1⊐L;L∊0‿1;(3|⌊L)⊏L;(3|⌊L)⊏5‿6‿7;2‿0‿0⊏L;3↑N↓L;¯3↑N↑L;3⥊V;1↓L∾A;1↓A∾L;⊏T;N⊏T;(2|⌊A)⊏T;F˝T;G˝T;\
     (2|⌊A)⊏2‿3⥊↕6;M¨L;{A}¨L;L G¨L;A G¨L;M⌾⊑L;A⌾(N⊸⊑)L;⌽⌾(1⊸↓)L;{A<A ? L ; L}A;{[a,b]←𝕩 ⋄ a F b}T;\
     ∾⟨1↑L,2↑L⟩;⟨0‿1,1‿2,1‿0⟩⊑T;F´⟨L,L⟩;1⊑A⋈L;F´¨⟨L,L,L⟩;2‿0‿1/L;3↑↕4|⌊A;(2‿3⥊1‿0)⊐T∾L",
    "T F T;A F T;M T;L≍L;>L‿L;⌽T;⌽˘T;N‿N⌽T;»T;L»T;«˘T;F`T;(2↑L)F⌜L;(2↑L)G⌜L;(2↑L)F T;L F⎉1 T;{L}˘T;2‿3⥊V;\
     ⍉3‿2⥊T;1‿0⍉⍉T;3↕L∾A;¯2‿3↑N‿N↓T;(2|⌊2↑L)⊏T;⟨1‿0,2‿2‿0⟩⊏T;(⌊A)⌽T;↑‿3⥊L∾A;{A}¨T;∧T;T G⎉0 T",
    "A;L;T;L;T;<V;⋈V;V⋈V;V∾V;V≍V;⟨V,V⟩;N↑V;N↓V;(⌊A)↑V;⥊V;≍V;⍉V;>V;∾V;⊑V;≢V;{V}¨V;{V}˘V;V F V;V⊐V;↑L;0‿1‿0⊔L;\
     (0<L)/L;/0<L;A F(0<L)/L;((L<3)/⌊L)⊏\"abc\";(2|⌊A)↓\"abc\";∾´V;⊢¨V;V⊣¨V;'a'+⌊|A;\"ab\"∾V;V F⌜V;F˝V;F`V;⟨⟩;<˘V;A⊸F;⊑⟨{𝕩}⟩;V»V",
];
const ARITHMETIC: &str = "+;-;+;-;×;⌊;⌈;|;=;≠;<;≤;≥;∧;∨;÷;¬;⋆";
const MONADIC: &str = "-;|;⌊;¬;×;+;√;(1⊸+);(×˜);{𝕩-1}";
const FUNCTIONS: &str = "F;F˜;⊣;⊢;(2⊸×⊸F);{𝕨F𝕩};(F○M);(⊣F F);(M∘F);{𝕨<𝕩 ? 𝕨 ; 𝕩F 1}";
/// Each makes elements from small natural numbers.
const ELEMENTS: &str = "2|;⊢;3-˜;3-˜;100×;7e4×3-˜;4÷˜;2e9×;0÷2|;'a'+;'𝕒'+;{𝕩⊑⟨0,'a',\"b\",1,2,3,+⟩}¨";

struct Generator {
    random: Random,
    /// The names of the arguments, and their kinds.
    arguments: Vec<(&'static str, Kind)>,
}

impl Generator {
    fn choose(&mut self, choices: &str) -> String {
        self.random.pick(&choices.split(';').filter(|choice| !choice.is_empty()).collect::<Vec<_>>()).into()
    }

    /// As `choose`, where a semicolon after a space belongs to a block.
    fn template(&mut self, choices: &str) -> String {
        self.choose(&choices.replace(" ;", "\0")).replace('\0', " ;")
    }

    fn expand(&mut self, template: &str, depth: usize) -> String {
        let part = |letter| match letter {
            'A' => self.expression(Kind::Atom, depth),
            'L' => self.expression(Kind::List, depth),
            'T' => self.expression(Kind::Table, depth),
            'V' => self.expression(Kind::Any, depth),
            'F' => self.choose(ARITHMETIC),
            'M' => self.choose(MONADIC),
            'N' => format!("({})", self.choose("0;1;1;¯1;2;¯2")),
            'G' => {
                let function = self.template(FUNCTIONS);
                self.expand(&function, 0)
            }
            _ => letter.into(),
        };
        template.chars().map(part).collect()
    }

    fn expression(&mut self, mut kind: Kind, depth: usize) -> String {
        if self.random.below(40) == 0 {
            kind = Kind::Any;
        }
        if depth > 0 && self.random.below(4) > 0 {
            let template = self.template(TEMPLATES[kind as usize]);
            // A block must name an argument to be a function.
            let template = template.replace("{A}", "{𝕤⋄A}").replace("{L}", "{𝕤⋄L}").replace("{V}", "{𝕤⋄V}");
            return format!("({})", self.expand(&template.replace("{A<A", "{𝕤⋄A<A"), depth - 1));
        }
        let (name, own) = self.random.pick(&self.arguments);
        match (kind, own) {
            (Kind::Atom, _) if self.random.below(4) == 0 => format!("({})", self.choose("0;1;2;¯3;0.5")),
            (Kind::List, _) if self.random.below(6) == 0 => "(1‿0‿2)".into(),
            _ if kind == own || kind == Kind::Any => format!("({name})"),
            (Kind::Atom, _) => format!("(⊑⌽⥊{name})"),
            (Kind::List, _) => format!("(3⥊{name})"),
            _ => format!("(2‿3⥊{name})"),
        }
    }

    /// An argument with this frame, whose cells or elements are of some kind.
    fn argument(&mut self, name: &'static str, frame: &str, takes_elements: bool) -> String {
        let (kind, cell) = self.random.pick(&[(Kind::Atom, "⟨⟩"), (Kind::List, "3"), (Kind::Table, "2‿3")]);
        self.arguments.push((name, if kind == Kind::Atom && !takes_elements { Kind::Any } else { kind }));
        let (element, step) = (self.choose(ELEMENTS), 1 + self.random.below(50));
        let array = format!("(({frame})∾{cell})⥊{element}7|⌊3÷˜×˜{step}+↕41");
        match self.random.below(8) {
            _ if !takes_elements || kind == Kind::Atom => format!("({array})"),
            0 => format!("({{(3|≠⍷⥊𝕩)↓𝕩}}¨<⎉(≠⥊{cell}){array})"),
            _ => format!("(<⎉(≠⥊{cell}){array})"),
        }
    }

    fn program(seed: u64) -> String {
        let mut this = Generator { random: Random::new(seed), arguments: Vec::new() };
        let (modifier, left, right) = this.random.pick(&[
            ("¨", "", "13"),
            ("¨", "7", "7"),
            ("¨", "⟨⟩", "3‿4"),
            ("¨", "3‿4", "3"),
            ("⌜", "3", "4"),
            ("˘", "", "13"),
            ("˘", "", "1"),
            ("˘", "12", "12"),
            ("⎉¯2", "", "4‿3"),
            ("⎉¯1‿¯2", "4", "4‿3"),
            ("⎉∞‿¯1", "⟨⟩", "70"),
        ]);
        let takes_elements = matches!(modifier, "¨" | "⌜");
        let w = if left.is_empty() { String::new() } else { this.argument("w", left, takes_elements) };
        let x = this.argument("x", right, takes_elements);
        let kind = this.random.pick(&[Kind::Atom, Kind::List, Kind::Table, Kind::Any]);
        let depth = 1 + this.random.below(3);
        format!("{w}{{{}𝕊x: {}}}{modifier}{x}", if left.is_empty() { "" } else { "w" }, this.expression(kind, depth))
    }
}

fn run(vm: &mut Vm, text: &str) -> Result<Value> {
    let source = Rc::new(Source { label: "case".into(), text: text.into() });
    let system = &mut |_: &mut Vm, name: &str| Err(Error::new(name));
    vm.evaluate(Program { source, system, scope: None, redefine: false, primitives: None })
}

/// Like Match, but fills count, NaN equals itself, and so does a block from another run.
fn same(a: &Value, b: &Value) -> bool {
    let Some((a, b)) = a.as_array().zip(b.as_array()) else {
        return matches(a, b) || format!("{a:?}") == format!("{b:?}");
    };
    let fills = [a, b].map(|array| fill_element(array).unwrap().unwrap_or(Value::NOTHING));
    a.shape() == b.shape() && a.iter().zip(b.iter()).all(|(a, b)| same(&a, &b)) && same_fills(fills)
}

fn same_fills([a, b]: [Value; 2]) -> bool {
    a.is_nothing() == b.is_nothing() && (a.is_nothing() || matches(&a, &b))
}

#[test]
fn lifted_loops_agree_with_plain_ones() {
    // Making a stack for each program would take most of the time.
    rasher_value::stack::enter(compare_programs)
}

fn compare_programs() {
    let range = std::env::var("PROGRAMS").unwrap_or("0..6000".into());
    let (first, end) = range.split_once("..").expect("PROGRAMS is a range");
    let seeds = first.parse::<u64>().unwrap()..end.parse().unwrap();
    let [mut plain, mut lifting] = [Lifting::Never, Lifting::Always].map(|mode| {
        let mut vm = Vm::new();
        vm.set_lifting(mode);
        vm
    });
    let (mut faults, mut lifted) = (Vec::new(), 0);
    for seed in seeds.clone() {
        let (text, before) = (Generator::program(seed), lifting.lifted_loops());
        let (expected, found) = (run(&mut plain, &text), run(&mut lifting, &text));
        let agrees = match (&expected, &found) {
            (Ok(expected), Ok(found)) => same(expected, found),
            (Err(expected), Err(found)) => expected.report() == found.report(),
            _ => false,
        };
        if !agrees {
            faults.push(text);
        }
        lifted += u64::from(found.is_ok() && lifting.lifted_loops()[1] == before[1]);
    }
    faults.sort_by_key(String::len);
    assert!(faults.is_empty(), "{} differ, such as\n{}", faults.len(), faults[..faults.len().min(12)].join("\n"));
    assert!(lifted * 3 > seeds.end - seeds.start, "only {lifted} were lifted throughout");
    assert_eq!(plain.lifted_loops(), [0, 0]);
}
