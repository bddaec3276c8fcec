//! The refresh token: a session id, a generation, and a MAC of both with the session's salt. None is ever stored.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::{Salt, Session, SessionId};

use crate::base::{Error, Secret};
use crate::state::{DataKey, Mac, Purpose, Reader};
use crate::tenancy::AuthenticatedClient;

const PREFIX: &str = "qrt_";
const LENGTH: usize = 16 + 8 + 32;

/// Text in the form of a refresh token. Its MAC has not been checked.
pub(crate) struct RefreshToken {
    session: SessionId,
    pub generation: u64,
    mac: [u8; 32],
}

impl RefreshToken {
    pub fn encode(data_key: &DataKey, session: SessionId, salt: Salt, generation: u64) -> Secret {
        let bytes =
            [&session.0, &generation.to_be_bytes()[..], mac(data_key, session, salt, generation).bytes()].concat();
        Secret::new(format!("{PREFIX}{}", URL_SAFE_NO_PAD.encode(bytes)))
    }

    pub fn parse(text: &str) -> Option<Self> {
        let encoded = text.strip_prefix(PREFIX).filter(|encoded| encoded.len() <= 2 * LENGTH)?;
        let bytes = URL_SAFE_NO_PAD.decode(encoded).ok()?;
        let (session, rest) = bytes.split_first_chunk()?;
        let (generation, mac) = rest.split_first_chunk()?;
        Some(Self {
            session: SessionId(*session),
            generation: u64::from_be_bytes(*generation),
            mac: mac.try_into().ok()?,
        })
    }

    /// The session that issued this token, if the MAC is good.
    pub fn session<'a>(&self, reader: &Reader<'a>) -> Result<Option<Session<'a>>, Error> {
        let data_key = reader.data_key()?;
        Ok(reader.view.session(self.session).filter(|session| self.is_genuine(data_key, session.salt)))
    }

    /// As [`Self::session`], if the session is also `client`'s.
    pub fn own_session<'a>(
        &self,
        reader: &Reader<'a>,
        client: AuthenticatedClient<'_>,
    ) -> Result<Option<Session<'a>>, Error> {
        Ok(self.session(reader)?.filter(|session| session.client == client.incarnation()))
    }

    fn is_genuine(&self, data_key: &DataKey, salt: Salt) -> bool {
        mac(data_key, self.session, salt, self.generation).matches(&self.mac)
    }
}

fn mac(data_key: &DataKey, session: SessionId, salt: Salt, generation: u64) -> Mac {
    data_key.mac(Purpose::REFRESH_TOKEN, &[&session.0, &salt.0, &generation.to_be_bytes()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changing_or_cutting_any_character_spoils_a_token() {
        let (key, salt) = (crate::state::vault::tests::data_key(), Salt([2; 16]));
        let token = RefreshToken::encode(&key, SessionId([1; 16]), salt, 5);
        let genuine = |text: &str| RefreshToken::parse(text).is_some_and(|token| token.is_genuine(&key, salt));
        let text = token.expose();

        assert!(genuine(text));
        assert!(!RefreshToken::parse(text).unwrap().is_genuine(&key, Salt([3; 16])));
        for at in 0..text.len() {
            let other = if &text[at..=at] == "A" { "B" } else { "A" };
            assert!(!genuine(&format!("{}{other}{}", &text[..at], &text[at + 1..])), "changed at {at}");
            assert!(!genuine(&text[..at]), "cut at {at}");
        }
    }
}
