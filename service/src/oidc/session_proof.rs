//! What a cookie holds of a session: its id, and a MAC of that with the session's salt. None is ever stored.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::SessionKind;
use quorate_domain::{Salt, Session, SessionId};

use crate::base::Error;
use crate::state::{Mac, Purpose, Reader};

/// Where a proof is good.
#[derive(Clone, Copy)]
pub(super) enum Venue<'a> {
    /// At Quorate's own pages.
    Pages,
    /// Behind a gateway, at this host or domain.
    Application(&'a str),
}

impl Venue<'_> {
    pub fn prove(self, reader: &Reader<'_>, id: SessionId, salt: Salt) -> Result<String, Error> {
        Ok(URL_SAFE_NO_PAD.encode([&id.0, self.mac(reader, id, salt)?.bytes()].concat()))
    }

    /// The session that the proof is of. It may have ended.
    pub fn session<'a>(self, reader: &Reader<'a>, proof: &str) -> Option<Session<'a>> {
        let kind = if matches!(self, Self::Pages) { SessionKind::Browser } else { SessionKind::Gateway };
        let (id, presented) = parse(proof)?;
        let session = reader.view.session(id).filter(|session| session.kind == kind)?;
        self.mac(reader, id, session.salt).ok()?.matches(&presented).then_some(session)
    }

    fn mac(self, reader: &Reader<'_>, id: SessionId, salt: Salt) -> Result<Mac, Error> {
        let key = reader.data_key()?;
        Ok(match self {
            Self::Pages => key.mac(Purpose::BROWSER_SESSION, &[&id.0, &salt.0]),
            Self::Application(reach) => key.mac(Purpose::GATEWAY_SESSION, &[&id.0, &salt.0, reach.as_bytes()]),
        })
    }
}

pub(super) fn parse(proof: &str) -> Option<(SessionId, [u8; 32])> {
    let bytes = URL_SAFE_NO_PAD.decode(proof).ok()?;
    let (id, presented) = bytes.split_first_chunk()?;
    Some((SessionId(*id), presented.try_into().ok()?))
}
