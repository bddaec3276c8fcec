//! One form for all the ways in which an address or a username can be typed or encoded.
//!
//! It follows Unicode's tables, which differ between builds. So it finds users, and never decides a command.

use icu_normalizer::ComposingNormalizerBorrowed;

use super::fold;

/// The signs that NFC would make ASCII, which would let one mailbox pass for another: Kelvin, `;` and `` ` ``.
const LOOKALIKES: [char; 3] = ['\u{212a}', '\u{37e}', '\u{1fef}'];

/// The same for two names that differ only in case, Unicode form, the encoding of a domain, or what is around them.
pub fn spelling(name: &str) -> String {
    let name = name.trim_matches(is_blank);
    if name.is_ascii() || name.len() > 1024 {
        return fold(name);
    }
    let Some((mailbox, domain)) = name.rsplit_once('@') else {
        return composed(&name.chars().map(narrow).collect::<String>());
    };
    let ascii = idna::domain_to_ascii(domain).ok().filter(|ascii| !ascii.contains('@') && !domain.contains(LOOKALIKES));
    format!("{}@{}", composed(mailbox), ascii.unwrap_or_else(|| composed(domain)))
}

fn composed(text: &str) -> String {
    let nfc = |text: &str| {
        let mut all = String::new();
        for part in text.split_inclusive(LOOKALIKES) {
            let (plain, sign) = part.split_at(part.trim_end_matches(LOOKALIKES).len());
            all.extend([&ComposingNormalizerBorrowed::new_nfc().normalize(plain), sign]);
        }
        all
    };
    // Some letters compose only in lower case, and a capital sigma has two of those.
    nfc(&fold(&nfc(text))).replace('ς', "σ")
}

/// East Asian keyboards type wide forms of ASCII (RFC 8265 §3.3). A username must not become an address by it.
fn narrow(character: char) -> char {
    let wide = ('\u{ff01}'..='\u{ff5e}').contains(&character) && character != '\u{ff20}';
    wide.then(|| char::from_u32(u32::from(character) - 0xfee0)).flatten().unwrap_or(character)
}

/// White space, and the invisible marks that come with a pasted name.
pub fn is_blank(character: char) -> bool {
    character.is_whitespace()
        || matches!(character, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{feff}')
}

#[cfg(test)]
mod tests {
    use super::spelling;

    #[test]
    fn the_spellings_of_one_name_are_equal() {
        for names in [
            &["zo\u{eb}@example.com", "ZOE\u{308}@Example.com", "\u{202a}zoë@example.com\u{202c} "][..],
            &["a@bücher.example", "A@XN--BCHER-KVA.example", "a@BU\u{308}CHER。example"],
            &["\u{130}pek@example.com", "I\u{307}pek@example.com"],
            &["\u{1f0}an", "J\u{30c}AN"],
            &["οδος", "ΟΔΟΣ"],
            &["한글", "\u{1112}\u{1161}\u{11ab}\u{1100}\u{1173}\u{11af}"],
            &["ada1", "ＡＤＡ１"],
        ] {
            for name in names {
                assert_eq!(spelling(name), spelling(names[0]), "{name}");
                assert_eq!(spelling(&spelling(name)), spelling(name));
            }
        }
    }

    #[test]
    fn no_mailbox_passes_for_another() {
        for (one, other) in [
            ("kate@example.com", "\u{212a}ate@example.com"),
            ("a@key.example", "a@\u{212a}ey.example"),
            ("ada@example.com", "ａda@example.com"),
            ("ada@example.com", "ada＠example.com"),
            ("ada@example.com", "\u{430}da@example.com"),
            ("fiona@example.com", "\u{fb01}ona@example.com"),
            ("ipek@example.com", "\u{131}pek@example.com"),
            ("ipek@example.com", "\u{130}pek@example.com"),
            ("zoe@example.com", "zoë@example.com"),
            ("strasse@example.com", "straße@example.com"),
            ("a@fass.example", "a@faß.example"),
        ] {
            assert_ne!(spelling(one), spelling(other));
        }
    }
}
