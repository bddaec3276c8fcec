//! One connected service: its questions, what their answers rest on, and recalling it when its client changes.

use std::time::Duration;

use quorate_domain::{Premise, premises_of_permission};
use quorate_raft::{Behind, Forget, LONGEST_KEEP_MS, ServiceHolder, Tag};

use crate::authz::{Authorizer, Check, Decisions};
use crate::base::{Call, Error};
use crate::state::{Reader, Replica, Store, Used, Uses, tag_of};
use crate::tokens::{ActiveToken, Dpop, ValidateRequest, Validator};

/// A service that may hold a lease. Whatever its methods return must be sent to it in the order of their return.
/// Dropping it says that the connection has closed.
pub struct Holder {
    store: Store,
    uses: Uses,
    validator: Validator,
    authorizer: Authorizer,
    client: HolderClient,
    seat: ServiceHolder<Replica>,
}

/// As it was when the holder connected.
pub(super) struct HolderClient {
    pub id: String,
    pub version: u64,
    /// Present if it came with a previous secret.
    pub secret_expires_at_ms: Option<u64>,
}

/// What a yes rests on. Only [`Holder::keep`] can say whether it may be kept, at the moment of sending.
pub struct Grounds {
    tags: Vec<Tag>,
    /// The answer was read from states that had applied this index.
    read_after: u64,
    until_ms: u64,
}

/// For how long an answer may be kept, and under which tags.
#[derive(Default)]
pub struct Keep {
    pub ms: u64,
    pub tags: Vec<Tag>,
}

/// Why a holder has been told to keep nothing more.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recall {
    ClientChanged,
    Stopping,
}

impl Holder {
    pub(super) fn new(
        store: &Store,
        uses: &Uses,
        validator: &Validator,
        authorizer: &Authorizer,
        client: HolderClient,
        seat: ServiceHolder<Replica>,
    ) -> Self {
        Self {
            store: store.clone(),
            uses: uses.clone(),
            validator: validator.clone(),
            authorizer: authorizer.clone(),
            client,
            seat,
        }
    }

    pub async fn validate(
        &self,
        call: &Call,
        request: ValidateRequest<'_>,
    ) -> Result<(ActiveToken, Option<Grounds>), Error> {
        self.note_use();
        let read_after = self.seat.applied();
        let token = self.validator.validate(call, request).await??;
        // Whoever asks for another consistency wants each answer from a node.
        let keepable = matches!(request.consistency, None | Some("lease")) && !has_proof(&request);
        let premises = self.store.peek(|reader| token.premises(reader)).filter(|_| keepable);
        let grounds = premises.map(|premises| Grounds::new(&premises, read_after, token.expires_at_ms()));
        Ok((token, grounds))
    }

    pub async fn check(
        &self,
        call: &Call,
        token: ValidateRequest<'_>,
        checks: &[Check],
    ) -> Result<(Decisions, Option<Grounds>), Error> {
        self.note_use();
        let (read_after, keepable) = (self.seat.applied(), !has_proof(&token));
        let (token, decisions) = self.authorizer.check_for_client(call, token, &self.client.id, checks).await?;
        let premises = |reader: &Reader<'_>| {
            let mut premises = token.premises(reader)?;
            // A client's own token has no subject, and its policies are among the tenant's.
            let subject = token.subject(reader).unwrap_or_default();
            premises.extend(premises_of_permission(token.tenant(), &subject));
            Some(premises)
        };
        let grounds = decisions.allowed_until_ms().filter(|_| keepable).and_then(|until_ms| {
            Some(Grounds::new(&self.store.peek(premises)?, read_after, until_ms.min(token.expires_at_ms())))
        });
        Ok((decisions, grounds))
    }

    pub fn keep(&self, Grounds { tags, read_after, until_ms }: Grounds) -> Behind<Keep> {
        // An eighth is given up, as for a lease, in case the holder's clock runs slow.
        let ms = (until_ms.saturating_sub(self.store.now_ms()) / 8 * 7).min(LONGEST_KEEP_MS);
        let Behind { forgets, reply } = self.seat.keep(tags, read_after);
        Behind { forgets, reply: reply.filter(|_| ms > 0).map(|tags| Keep { ms, tags }).unwrap_or_default() }
    }

    /// How many milliseconds the holder is granted.
    pub fn renew(&self) -> Behind<u64> {
        self.note_use();
        self.seat.renew()
    }

    /// Waits until there may be a `forget` to send, or a [recall](Self::recall). It may be cancelled.
    pub async fn next_forgets(&self) -> Vec<Forget> {
        let expiry = self.client.secret_expires_at_ms.filter(|_| self.seat.recall_pending().is_none());
        match expiry.map(|at_ms| Duration::from_millis(at_ms.saturating_sub(self.store.now_ms()))) {
            Some(left) => drop(tokio::time::timeout(left, self.seat.told()).await),
            None => self.seat.told().await,
        }
        if self.client_has_changed() {
            self.seat.recall();
        }
        self.seat.take_forgets()
    }

    /// Returns false if no `forget` of this id has been sent.
    #[must_use]
    pub fn forgot(&self, id: u64) -> bool {
        self.seat.forgot(id)
    }

    pub fn release(&self) {
        self.seat.release();
    }

    /// If the holder has been recalled: why, and for how much longer its reply is worth waiting for.
    pub fn recall(&self) -> Option<(Recall, Duration)> {
        let patience = self.seat.recall_pending()?;
        Some((if self.client_has_changed() { Recall::ClientChanged } else { Recall::Stopping }, patience))
    }

    fn client_has_changed(&self) -> bool {
        let HolderClient { id, version, secret_expires_at_ms } = &self.client;
        secret_expires_at_ms.is_some_and(|at_ms| at_ms <= self.store.now_ms())
            || self.store.peek(|reader| reader.view.client(id).is_none_or(|client| client.fence != *version))
    }

    /// A connection shows its secret once, and would otherwise look as if it had gone.
    fn note_use(&self) {
        if self.client.secret_expires_at_ms.is_some() {
            self.uses.note(Used::PreviousSecret(self.client.id.clone()));
        }
    }
}

impl Grounds {
    fn new(premises: &[Premise], read_after: u64, until_ms: u64) -> Self {
        Self { tags: premises.iter().map(tag_of).collect(), read_after, until_ms }
    }
}

/// A proof is good once, and so is an answer about it.
fn has_proof(request: &ValidateRequest<'_>) -> bool {
    matches!(request.dpop, Some(Dpop::Proof(_)))
}
