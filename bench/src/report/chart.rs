//! The ratios as bars, each scaled so that all targets fall on one line and longer is better.

use super::ratio::Ratio;

/// Longer bars are cut here, so that one easy target does not flatten the rest.
const LONGEST: f64 = 3.0;
const CAPTION: &str = "Each bar is scaled to its target, which is the line. Longer is better; bars end at 3 times.";
const TARGET_COLUMNS: usize = 12;
const TARGET_PX: f64 = 90.0;
const ROW_PX: usize = 26;
const LETTER_PX: usize = 7;

struct Bar {
    name: String,
    length: f64,
    label: String,
    met: bool,
}

/// The chart as text and as SVG, if any ratio has a bar.
pub fn draw(ratios: &[Ratio]) -> Option<(String, String)> {
    let bar = |ratio: &Ratio| {
        let [name, value, target, result] = ratio.cells();
        let length = ratio.margin().filter(|margin| !margin.is_nan())?.min(LONGEST);
        Some(Bar { name, length, label: format!("{value} ({target}) {result}"), met: ratio.is_met() })
    };
    let bars: Vec<_> = ratios.iter().filter_map(bar).collect();
    let letters = bars.iter().map(|bar| bar.name.chars().count()).max()?;
    Some((text(&bars, letters), svg(&bars, letters)))
}

fn text(bars: &[Bar], letters: usize) -> String {
    let line = |Bar { name, length, label, .. }: &Bar| {
        let filled = (length * TARGET_COLUMNS as f64) as usize;
        let (within, beyond) =
            ("█".repeat(filled.min(TARGET_COLUMNS)), "█".repeat(filled.saturating_sub(TARGET_COLUMNS)));
        let rest = (LONGEST as usize - 1) * TARGET_COLUMNS;
        format!("{name:letters$} {within:TARGET_COLUMNS$}|{beyond:rest$} {label}\n")
    };
    bars.iter().map(line).collect::<String>() + CAPTION
}

/// It has a background of its own, since no colour of text is readable on both light and dark pages.
fn svg(bars: &[Bar], letters: usize) -> String {
    let left = (letters * LETTER_PX + 24) as f64;
    let (target, labels) = (left + TARGET_PX, left + LONGEST * TARGET_PX + 10.0);
    let (width, bottom) = ((labels + 170.0).max(640.0), bars.len() * ROW_PX + 12);
    let (height, caption) = (bottom + 36, bottom + 22);
    let row = |(index, bar): (usize, &Bar)| {
        let (top, colour) = (index * ROW_PX + 16, if bar.met { "#1f77b4" } else { "#d9730d" });
        let (name, label, length) = (escape(&bar.name), escape(&bar.label), bar.length * TARGET_PX);
        let (right, base) = (left - 10.0, top + 13);
        format!(
            r#"<text x="{right}" y="{base}" text-anchor="end">{name}</text>
<rect x="{left}" y="{top}" width="{length:.1}" height="17" fill="{colour}"/>
<text x="{labels}" y="{base}">{label}</text>
"#
        )
    };
    let rows: String = bars.iter().enumerate().map(row).collect();
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img"
  font-family="sans-serif" font-size="13" fill="#1f2328">
<title>Measured ratios against their targets</title>
<rect width="100%" height="100%" rx="6" fill="#f6f8fa"/>
{rows}<path d="M{target} 8V{bottom}" stroke="#1f2328" stroke-width="1.5"/>
<text x="14" y="{caption}" font-size="12">{CAPTION}</text>
</svg>
"##
    )
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::Target;

    #[test]
    fn a_missed_bar_stops_short_of_the_line_and_a_count_has_none() {
        let ratio = |value, target| Ratio { name: "a".into(), value, target };
        let (text, svg) = draw(&[ratio(2.0, Target::Below(1.0)), ratio(0.0, Target::Never)]).unwrap();
        assert!(text.starts_with("a ██████      | ") && text.lines().count() == 2, "{text}");
        assert!(svg.contains(">2.00 (&lt; 1) missed<"), "{svg}");
        assert!(draw(&[ratio(0.0, Target::Never)]).is_none());
    }
}
