//! Using something once in the whole cluster, where no other record would say that it has been used.

use std::sync::Arc;

use quorate_domain::Timestamp;
use quorate_domain::model::{Caller, Occasion, Refusal, Spend, command};

use super::{Proposal, Purpose, Reader, Store};
use crate::base::{Call, Error};

/// Something that may be used once.
pub(crate) struct SingleUse<'a> {
    /// Its kind, and what tells it from all others of that kind.
    pub name: [&'a str; 3],
    /// The time from which it is refused anyway.
    pub expires_at: Timestamp,
}

impl SingleUse<'_> {
    pub fn is_spent(&self, reader: &Reader<'_>) -> Result<bool, Error> {
        Ok(reader.view.is_spent(&self.id(reader)?))
    }

    /// The same call, whose write succeeds only if this is unspent, and spends it.
    pub fn spent_by(&self, reader: &Reader<'_>, call: &Call, owner: &str) -> Result<Call, Error> {
        Ok(Call { once: Some(Arc::new(self.record(reader, owner, Occasion::Other)?)), ..call.clone() })
    }

    fn record(&self, reader: &Reader<'_>, owner: &str, occasion: Occasion) -> Result<Spend, Error> {
        let kind = if occasion == Occasion::Revocation { "revocation" } else { self.name[0] };
        let (owner, expires_at_ms) = (format!("{kind} {owner}"), self.expires_at.0);
        Ok(Spend { id: self.id(reader)?, owner, expires_at_ms, occasion: occasion.into() })
    }

    fn id(&self, reader: &Reader<'_>) -> Result<Vec<u8>, Error> {
        Ok(reader.data_key()?.mac(Purpose::SINGLE_USE, &self.name.map(str::as_bytes)).bytes()[..16].to_vec())
    }
}

impl Store {
    /// Returns false if it has been spent before, or has expired. Each `owner` may have only so many at once, and `caller`
    /// says whose turn the write takes.
    pub async fn spend(
        &self,
        call: &Call,
        thing: &SingleUse<'_>,
        owner: &str,
        occasion: Occasion,
        caller: impl Fn(&Reader<'_>) -> Result<Option<Caller>, Error> + Sync,
    ) -> Result<bool, Error> {
        let spend = self.peek(|reader| thing.record(reader, owner, occasion))?;
        // A copy that is sent again and again then costs no write.
        if self.peek(|reader| reader.view.is_spent(&spend.id)) {
            return Ok(false);
        }
        let prepare = |reader: &Reader<'_>| {
            Ok(Proposal { caller: caller(reader)?, command: command::Kind::Spend(spend.clone()), keep: () })
        };
        match self.write(call, prepare).await?.0 {
            Ok(_) => Ok(true),
            Err(refused) if refused.reason() == Refusal::ProofUsed => Ok(false),
            Err(refused) if refused.reason() == Refusal::TenantFull => {
                Err(Error::OverRate("assertions and proofs that have yet to expire"))
            }
            Err(refused) => Err(Error::refused(refused, "client")),
        }
    }
}
