//! What this service asks of a token, beyond that it is valid.

use crate::bodies::{Proof, Terms};
use crate::dpop::Possession;
use crate::{Caller, Claims, DpopProof, Rejection};

const DEFAULT_TENANT: &str = "default";
const ANY_TENANT: &str = "*";

/// Whose tokens this service takes.
#[derive(Debug, Clone, Default)]
pub(crate) struct Expected {
    pub issuer: Option<String>,
    pub audience: Option<String>,
    pub tenant: Option<String>,
    pub dpop_nonce: bool,
}

impl Expected {
    pub fn takes_any_tenant(&self) -> bool {
        self.tenant.as_deref() == Some(ANY_TENANT)
    }

    /// Whether only the cluster can say if this token is of the audience's owner, as it must be with no tenant named.
    pub fn needs_owner_of(&self, claims: &Claims) -> bool {
        self.tenant.is_none() && claims.shares().next().is_some()
    }

    pub fn terms<'a>(&'a self, caller: &'a Caller) -> Terms<'a> {
        let (dpop, dpop_jkt) = match caller.possession.as_deref() {
            Some(Possession::Unchecked(DpopProof { proof, method, url })) => {
                (Some(Proof { proof: proof.expose(), method, url, require_nonce: self.dpop_nonce }), None)
            }
            Some(Possession::Proven(key)) => (None, Some(key.as_str())),
            None => (None, None),
        };
        Terms {
            audience: self.audience.as_deref(),
            tenant: self.tenant.as_deref(),
            certificate_thumbprint: caller.thumbprint(),
            dpop,
            dpop_jkt,
        }
    }

    /// `certificate` is the thumbprint of the one that came with the token. `proven` says that a node has just accepted
    /// a DPoP proof for it.
    pub fn admit(&self, claims: &Claims, certificate: Option<&str>, proven: bool) -> Result<(), Rejection> {
        if self.issuer.as_ref().is_some_and(|issuer| *issuer != claims.issuer) {
            return Err(Rejection::WrongIssuer);
        }
        // An audience says which tenants will do. With neither named, a forgotten setting must not admit another's users.
        let tenant = self
            .tenant
            .as_deref()
            .filter(|_| !self.takes_any_tenant())
            .or(self.audience.is_none().then_some(DEFAULT_TENANT));
        if tenant.is_some_and(|tenant| tenant != claims.tenant_id) {
            return Err(Rejection::WrongTenant);
        }
        if self.audience.as_ref().is_some_and(|audience| !claims.audience.contains(audience)) {
            return Err(Rejection::WrongAudience);
        }
        // RFC 8705 §3. A binding of an unknown kind is refused here too.
        if let Some(binding) = claims.get("cnf")
            && (claims.dpop_key().is_none() || binding.get("x5t#S256").is_some())
            && !certificate.is_some_and(|presented| binding["x5t#S256"] == presented)
        {
            return Err(Rejection::WrongCertificate);
        }
        // RFC 9449 §7.1, §7.2
        if claims.dpop_key().is_some() != proven {
            return Err(Rejection::InvalidProof);
        }
        Ok(())
    }
}
