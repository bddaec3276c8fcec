//! DPoP (RFC 9449): proofs that whoever sends a request holds the key that a token is bound to.
//!
//! The token endpoint spends a proof in the whole cluster. A validation must not write, so there each node refuses only
//! what it has seen itself.

mod nonce;
mod proof;
mod seen;

use std::sync::Arc;

use quorate_domain::Timestamp;
use quorate_domain::model::{Caller, Occasion};

use self::proof::{Checked, WINDOW_S};
use self::seen::Seen;
use crate::base::{Call, DpopNonce, Error, Rejection};
use crate::state::{Reader, SingleUse, Store};

pub use self::proof::DpopProof;

const REPLAYED: Rejection = Rejection::BadProof("the DPoP proof has been used before");

/// What a validation is told of the key behind a request.
#[derive(Debug, Clone, Copy)]
pub enum Dpop<'a> {
    Proof(&'a DpopProof),
    /// The thumbprint of a key whose proof the service has had checked already, for this request.
    Key(&'a str),
}

/// A proof that came to the token endpoint. It is sound, but has not been spent.
pub(crate) struct UnspentProof(Checked);

impl UnspentProof {
    pub fn thumbprint(&self) -> &str {
        &self.0.thumbprint
    }
}

/// Checks proofs, and gives out nonces.
#[derive(Clone)]
pub struct Proofs {
    store: Store,
    seen: Arc<Seen>,
}

impl Proofs {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone(), seen: Arc::new(Seen::new(store.instant())) }
    }

    /// Any node takes it.
    pub fn nonce(&self) -> Result<DpopNonce, Error> {
        self.store.peek(nonce::current)
    }

    /// For a request that would bind something to the proof's key. It gives `None` while a member of release 1 would
    /// refuse bound tokens, and the client then gets a bearer token, as it would from that member (§5).
    pub(crate) fn check_for_binding(&self, proof: Option<&DpopProof>) -> Result<Option<UnspentProof>, Error> {
        let Some(proof) = proof.filter(|_| self.store.is_upgraded()) else { return Ok(None) };
        self.check(proof, None)?.map(|checked| Some(UnspentProof(checked))).map_err(Error::Dpop)
    }

    pub(crate) async fn spend(
        &self,
        call: &Call,
        UnspentProof(proof): &UnspentProof,
        occasion: Occasion,
        caller: impl Fn(&Reader<'_>) -> Result<Option<Caller>, Error> + Sync,
    ) -> Result<(), Error> {
        // The leader's clock may be ahead of this node's.
        let expires_at = Timestamp::from_seconds(proof.issued_at_s + 2 * WINDOW_S);
        let once = SingleUse { name: ["proof", &proof.thumbprint, &proof.jti], expires_at };
        self.store
            .spend(call, &once, &proof.thumbprint, occasion, caller)
            .await?
            .then_some(())
            .ok_or(Error::Dpop(REPLAYED))
    }

    /// Whether a request shows the key that `token` is bound to, or shows none if it is bound to none (§7.1, §7.2).
    pub(super) fn judge(
        &self,
        token: &str,
        bound_to: Option<&str>,
        shown: Option<Dpop<'_>>,
    ) -> Result<Result<(), Rejection>, Error> {
        let wrong_key = Rejection::BadProof("the DPoP proof is by another key than the token is bound to");
        Ok(match (bound_to, shown) {
            (None, None | Some(Dpop::Key(_))) => Ok(()),
            (None, Some(Dpop::Proof(_))) => {
                Err(Rejection::BadProof("the token is not bound to a key; send it as Bearer"))
            }
            (Some(_), None) => Err(Rejection::BadProof("the token is bound to a key, and needs a DPoP proof")),
            (Some(bound), Some(Dpop::Key(key))) => (bound == key).then_some(()).ok_or(wrong_key),
            (Some(bound), Some(Dpop::Proof(proof))) => match self.check(proof, Some(token))? {
                Ok(proof) if proof.thumbprint != bound => Err(wrong_key),
                Ok(proof) => {
                    let is_new = self.seen.insert((&proof.thumbprint, &proof.jti), self.store.instant())?;
                    is_new.then_some(()).ok_or(REPLAYED)
                }
                Err(rejection) => Err(rejection),
            },
        })
    }

    fn check(&self, proof: &DpopProof, token: Option<&str>) -> Result<Result<Checked, Rejection>, Error> {
        let checked = proof.check(token, self.store.now_ms() / 1000);
        self.store.peek(|reader| match checked {
            Ok(checked) if proof.require_nonce && !nonce::is_recent(reader, &checked.nonce)? => {
                Ok(Err(Rejection::NeedsNonce(nonce::current(reader)?)))
            }
            checked => Ok(checked),
        })
    }
}
