//! Shortens a session's details in memory. The names of the usual claims are a third of a typical session.

/// No text in UTF-8 has this byte. The byte after it is the number of a phrase, or it again if it stands for itself.
const MARK: u8 = 0xff;

const PHRASES: [&[u8]; 10] = [
    br#""address":""#,
    br#""email":""#,
    br#""email_verified":"#,
    br#""groups":["#,
    br#""name":""#,
    br#""permission_level":""#,
    br#""preferred_username":""#,
    br#""roles":["#,
    br#""user_agent":""#,
    br#""user_id":"#,
];

pub(super) fn shorten(mut rest: &[u8]) -> Vec<u8> {
    let mut short = Vec::with_capacity(rest.len());
    while let Some(at) = memchr::memchr2(b'"', MARK, rest) {
        short.extend_from_slice(&rest[..at]);
        rest = &rest[at..];
        let phrase = (0..).zip(PHRASES).find(|(_, phrase)| rest.get(1) == phrase.get(1) && rest.starts_with(phrase));
        match (phrase, rest[0]) {
            (Some((number, _)), _) => short.extend([MARK, number]),
            (None, MARK) => short.extend([MARK, MARK]),
            (None, quote) => short.push(quote),
        }
        rest = &rest[phrase.map_or(1, |(_, phrase)| phrase.len())..];
    }
    short.extend_from_slice(rest);
    short
}

/// Appends to `whole` what was shortened.
pub(super) fn expand(mut short: &[u8], whole: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr(MARK, short) {
        whole.extend_from_slice(&short[..at]);
        let phrase = short.get(at + 1).and_then(|number| PHRASES.get(usize::from(*number)));
        whole.extend_from_slice(phrase.copied().unwrap_or(&[MARK]));
        short = short.get(at + 2..).unwrap_or_default();
    }
    whole.extend_from_slice(short);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_come_back_as_they_were() {
        let pieces: Vec<&[u8]> = PHRASES.into_iter().chain([&b"\""[..], b"\xff", b"\x01", b"\"nam", b""]).collect();
        for first in &pieces {
            for (second, third) in pieces.iter().flat_map(|second| pieces.iter().map(move |third| (second, third))) {
                let (bytes, mut back) = ([*first, second, third].concat(), Vec::new());
                expand(&shorten(&bytes), &mut back);
                assert_eq!(back, bytes);
            }
        }
        assert_eq!(shorten(br#"{"name":"Ada"}"#), b"{\xff\x04Ada\"}");
    }
}
