//! What this service asks of a token, beyond that it is valid.

use crate::bodies::Terms;
use crate::{Caller, Claims, Rejection};

const DEFAULT_TENANT: &str = "default";
const ANY_TENANT: &str = "*";

/// Whose tokens this service takes.
#[derive(Debug, Clone, Default)]
pub(crate) struct Expected {
    pub issuer: Option<String>,
    pub audience: Option<String>,
    pub tenant: Option<String>,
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
        Terms {
            audience: self.audience.as_deref(),
            tenant: self.tenant.as_deref(),
            certificate_thumbprint: caller.thumbprint(),
        }
    }

    /// `certificate` is the thumbprint of the one that came with the token.
    pub fn admit(&self, claims: &Claims, certificate: Option<&str>) -> Result<(), Rejection> {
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
        // RFC 8705 §3
        if let Some(binding) = claims.get("cnf")
            && !certificate.is_some_and(|presented| binding["x5t#S256"] == presented)
        {
            return Err(Rejection::WrongCertificate);
        }
        Ok(())
    }
}
