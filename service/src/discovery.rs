//! What a verifier or an OAuth client needs to know about this issuer (RFC 8414 §2).

use quorate_domain::model::Algorithm;

use crate::Service;
use crate::clients::GRANTS;

#[derive(Debug)]
pub struct Discovery<'a> {
    pub issuer: &'a str,
    pub mutual_tls: bool,
    pub grant_types: Vec<&'static str>,
    pub algorithms: Vec<&'static str>,
}

impl Service {
    pub fn issuer(&self) -> &str {
        &self.settings.issuer
    }

    /// Where one of Quorate's own routes is, as a browser reaches it.
    pub fn url(&self, path: &str) -> String {
        self.settings.url(path)
    }

    /// How long after its `exp` a token is still accepted.
    pub fn leeway_s(&self) -> u64 {
        self.settings.leeway.as_secs()
    }

    pub fn discovery(&self) -> Discovery<'_> {
        Discovery {
            issuer: &self.settings.issuer,
            mutual_tls: self.settings.mutual_tls,
            grant_types: GRANTS.into(),
            algorithms: [Algorithm::Es256, Algorithm::Rs256, Algorithm::Eddsa].map(Algorithm::name).into(),
        }
    }
}
