//! What a person would call the program that sent a `User-Agent`. It is only a label: anyone can send any.

use crate::base::Call;

/// In order, since each browser also names those that it descends from.
const BROWSERS: [(&str, &str); 13] = [
    ("Edg/", "Edge"),
    ("EdgA/", "Edge"),
    ("EdgiOS/", "Edge"),
    ("OPR/", "Opera"),
    ("SamsungBrowser/", "Samsung Internet"),
    ("Vivaldi/", "Vivaldi"),
    ("YaBrowser/", "Yandex Browser"),
    ("DuckDuckGo/", "DuckDuckGo"),
    ("Firefox/", "Firefox"),
    ("FxiOS/", "Firefox"),
    ("CriOS/", "Chrome"),
    ("Chrome/", "Chrome"),
    ("Safari/", "Safari"),
];
const SYSTEMS: [(&str, &str); 7] = [
    ("Android", "Android"),
    ("iPhone", "iPhone"),
    ("iPad", "iPad"),
    ("CrOS", "ChromeOS"),
    ("Windows", "Windows"),
    ("Macintosh", "Mac"),
    ("Linux", "Linux"),
];
const MAX_CHARACTERS: usize = 40;

/// For a new passkey whose owner has given it none.
pub(crate) fn name_of_passkey(call: &Call) -> String {
    call.user_agent.as_deref().and_then(name_of_agent).unwrap_or_else(|| "Passkey".to_owned())
}

/// Such as "Chrome on Android".
pub(super) fn name_of_agent(agent: &str) -> Option<String> {
    let find =
        |names: &[(&str, &'static str)]| names.iter().find(|(sign, _)| agent.contains(sign)).map(|(_, name)| *name);
    let product = agent.split(['/', '(']).next().unwrap_or_default().trim();
    let program = find(&BROWSERS).unwrap_or(if product == "Mozilla" { "A browser" } else { product });
    let program: String = program.chars().filter(|it| !it.is_control()).take(MAX_CHARACTERS).collect();
    let name = find(&SYSTEMS).filter(|system| !program.contains(system)).map(|system| format!("{program} on {system}"));
    (!program.is_empty()).then(|| name.unwrap_or(program))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn browsers_and_programs_get_the_names_that_people_know() {
        let webkit = "AppleWebKit/537.36 (KHTML, like Gecko)";
        for (agent, name) in [
            (
                &*format!("Mozilla/5.0 (Linux; Android 10; K) {webkit} Chrome/140.0.0.0 Mobile Safari/537.36"),
                "Chrome on Android",
            ),
            (
                &format!("Mozilla/5.0 (Windows NT 10.0; Win64; x64) {webkit} Chrome/140.0 Safari/537.36 Edg/140.0"),
                "Edge on Windows",
            ),
            (
                &format!("Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) {webkit} Version/18.0 Safari/604.1"),
                "Safari on iPhone",
            ),
            ("Mozilla/5.0 (Macintosh; Intel Mac OS X 10.15; rv:140.0) Gecko/20100101 Firefox/140.0", "Firefox on Mac"),
            ("curl/8.5.0", "curl"),
            ("Ada's Android phone", "Ada's Android phone"),
        ] {
            assert_eq!(name_of_agent(agent).as_deref(), Some(name));
        }
        assert_eq!(name_of_agent(" "), None);
    }
}
