//! What a run tells its reader: a line for each trial, and one HTML page that needs no other file.

mod tally;
mod timeline;

use std::path::{Path, PathBuf};
use std::{fs, io};

pub use self::tally::Tally;
pub use self::timeline::Timeline;
use crate::check::Finding;
use crate::trial::Trial;

const STYLE: &str = "body{font:14px system-ui,sans-serif;max-width:1040px;margin:2em auto;padding:0 1em}\
    pre{background:#f4f4f4;padding:1em;overflow:auto}summary{cursor:pointer;padding:.2em 0}.failed,mark{color:#b00020}\
    svg{width:100%;font-size:11px}.fault{fill:#e69f00}.leader{fill:#0072b2}.answered{fill:#009e73}\
    .unanswered{fill:#d55e00}.median{fill:#333}.tail{fill:#bbb}.storm{fill:#faf3e3}";

/// One line, and one more for each thing that went wrong.
pub fn lines(trial: &Trial) -> String {
    let findings = trial.findings.iter().map(headline).chain(trial.troubles.iter().cloned());
    findings.fold(title(trial), |text, line| format!("{text}\n    {line}"))
}

pub fn write(folder: &Path, summary: &str, trials: &[Trial]) -> io::Result<PathBuf> {
    let (path, sections) = (folder.join("report.html"), trials.iter().map(section).collect::<String>());
    let page = format!(
        "<!doctype html><html lang=en><meta charset=utf-8><title>Quorate under faults</title><style>{STYLE}</style>\
         <h1>Quorate under faults</h1><pre>{}</pre>{sections}</html>",
        escape(summary)
    );
    fs::write(&path, page).map(|()| path)
}

fn title(trial: &Trial) -> String {
    let Trial { name, schedule, tally, .. } = trial;
    format!(
        "{name}: {} nodes, {}, {}, {} faults, {} operations ({} indefinite), {:.1} s: {}",
        schedule.nodes,
        schedule.consistency.name(),
        schedule.timing.name(),
        tally.faults(),
        tally.operations(),
        tally.indefinite,
        trial.took.as_secs_f64(),
        if trial.passed() { "ok" } else { "FAILED" },
    )
}

fn headline(finding: &Finding) -> String {
    match finding {
        Finding::Violation(example) => format!("violation in {}: {}", example.part, example.events[example.stuck_at]),
        Finding::TimedOut { part } => format!("the check of {part} timed out"),
        Finding::Unexpected(event) => format!("unexpected reply: {event}"),
    }
}

fn section(trial: &Trial) -> String {
    let state = if trial.passed() { "><summary" } else { " open><summary class=failed" };
    let mut html = format!("<details{state}>{}</summary>{}", escape(&title(trial)), trial.timeline.svg);
    for trouble in &trial.troubles {
        html += &format!("<pre class=failed>{}</pre>", escape(trouble));
    }
    for finding in &trial.findings {
        html += &format!("<p class=failed>{}</p>", escape(&headline(finding)));
        if let Finding::Violation(example) = finding {
            let lines = example.events.iter().enumerate().map(|(index, event)| match escape(&event.to_string()) {
                line if index == example.stuck_at => format!("<mark>{line}</mark>\n"),
                line => line + "\n",
            });
            html += &format!("<pre>{}</pre>", lines.collect::<String>());
        }
    }
    html + "</details>\n"
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_reply_cannot_become_markup() {
        assert_eq!(super::escape(r#"<a b="&">"#), "&lt;a b=&quot;&amp;&quot;&gt;");
    }
}
