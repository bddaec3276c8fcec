//! An API key as its holder has it: a prefix, 256 random bits, and a CRC-32 of both. So a scanner can tell a leaked key
//! from noise, and a node a mistyped one from a revoked one, with no look-up.

use crate::base::random::Seed;
use crate::base::{Rejection, Secret};

const PREFIX: &str = "qak_";
const RANDOM_DIGITS: usize = 64;

pub(super) fn from_seed(seed: &Seed) -> Secret {
    let start = Secret::new(format!("{PREFIX}{}", hex::encode(seed.bytes::<32>("api key"))));
    Secret::new([start.expose(), &checksum(start.expose())].concat())
}

/// Whether it is meant as one.
pub(crate) fn is_api_key(text: &str) -> bool {
    text.starts_with(PREFIX)
}

pub(super) fn check(text: &str) -> Result<(), Rejection> {
    let is_whole =
        text.split_at_checked(PREFIX.len() + RANDOM_DIGITS).is_some_and(|(start, sum)| checksum(start) == sum);
    is_whole.then_some(()).ok_or(Rejection::Malformed("the API key fails its checksum; it was not copied whole"))
}

fn checksum(start: &str) -> String {
    format!("{:08x}", crc32fast::hash(start.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changing_or_cutting_any_character_fails_the_checksum() {
        let key = from_seed(&Seed::new().unwrap());
        let text = key.expose();
        assert_eq!(check(text), Ok(()));
        for at in 0..text.len() {
            let other = if &text[at..=at] == "0" { "1" } else { "0" };
            assert!(check(&format!("{}{other}{}", &text[..at], &text[at + 1..])).is_err(), "changed at {at}");
            assert!(check(&text[..at]).is_err(), "cut at {at}");
        }
    }
}
