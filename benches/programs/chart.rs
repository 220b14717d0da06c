//! The speed-ups as bars on a logarithmic scale.

use crate::Row;

const LABELS: f64 = 220.0;
const PLOT: f64 = 480.0;
const TOP: usize = 56;
const LINE: usize = 15;
const TICKS: [f64; 8] = [0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0];
const COLOURS: [&str; 2] = ["#1f5fa8", "#9cc3ea"];

fn x(speedup: f64) -> f64 {
    let (low, high) = (TICKS[0], TICKS[TICKS.len() - 1]);
    LABELS + PLOT * (speedup.clamp(low, high) / low).log(high / low)
}

fn text(x: f64, y: usize, anchor: &str, words: &str) -> String {
    format!("<text x='{x:.0}' y='{y}' text-anchor='{anchor}'>{words}</text>\n")
}

fn bar(from: f64, to: f64, y: usize, colour: &str) -> String {
    format!("<rect x='{:.0}' y='{y}' width='{:.0}' height='10' fill='{colour}'/>\n", from.min(to), (to - from).abs())
}

pub fn svg(rows: &[Row]) -> String {
    let (mut bars, mut y) = (String::new(), TOP);
    for suite in rows.chunk_by(|a, b| a.suite == b.suite) {
        bars += &text(8.0, y + 9, "start", &format!("<tspan font-weight='bold'>{}</tspan>", suite[0].suite));
        for Row { name, speedups: [single, default], .. } in suite {
            bars += &text(LABELS - 8.0, y + 9, "end", name);
            bars += &(bar(x(1.0), x(*default), y, COLOURS[1]) + &bar(x(1.0), x(*single), y, COLOURS[0]));
            bars += &text(x(single.max(*default).max(1.0)) + 4.0, y + 9, "start", &format!("{default:.1}"));
            y += LINE;
        }
        y += LINE / 2;
    }
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{}' height='{y}' font-family='sans-serif' font-size='11'>\n\
         <rect width='100%' height='100%' fill='white'/>\n",
        LABELS + PLOT + 50.0
    );
    svg += &text(8.0, 20, "start", "Times as fast as the peer");
    for (index, label) in ["one thread", "default (labelled)"].into_iter().enumerate() {
        let left = x(1.0) + 110.0 * index as f64;
        svg += &(bar(left, left + 10.0, 11, COLOURS[index]) + &text(left + 14.0, 20, "start", label));
    }
    for tick in TICKS {
        svg += &text(x(tick), TOP - 12, "middle", &format!("{tick}×"));
        svg += &format!(
            "<path d='M{:.0} {}V{y}' stroke='{}'/>\n",
            x(tick),
            TOP - 6,
            if tick == 1.0 { "#444" } else { "#ddd" }
        );
    }
    svg + &bars + "</svg>\n"
}
