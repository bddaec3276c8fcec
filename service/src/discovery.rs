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

    pub fn discovery(&self) -> Discovery<'_> {
        Discovery {
            issuer: &self.settings.issuer,
            mutual_tls: self.settings.mutual_tls,
            grant_types: GRANTS.into(),
            algorithms: [Algorithm::Es256, Algorithm::Rs256, Algorithm::Eddsa].map(Algorithm::name).into(),
        }
    }
}
