//! The two ways in which a use case meets replicated state: a consistent read, and a proposed write.

use std::sync::Arc;
use std::time::Instant;

use prost::Message;
use quorate_domain::Timestamp;
use quorate_domain::model::{self, Command, Refusal, Refused, command, outcome};
use quorate_raft::{Claim, Consistency, MAX_COMMAND_BYTES, Reading};

use super::admission::{Payer, claim_for, is_metered};
use super::consensus::{Admitted, Consensus};
use super::rates::{Rate, Rates};
use super::reader::Reader;
use super::replica::Replica;
use super::vault::MasterKey;
use crate::base::time::millis;
use crate::base::{Call, Error};
use crate::infra::{Clock, Time};
use crate::settings::Settings;

/// How often a command may turn out stale before the caller is told to come back.
pub(crate) const ATTEMPTS: usize = 8;

/// The replicated state, as one node reaches it. Clones share it.
#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    consensus: Consensus,
    settings: Settings,
    master_key: MasterKey,
    rates: Rates,
}

/// Someone in whose name a command can be proposed.
pub(crate) trait Actor: Sync {
    /// The caller for a command, if they are still signed in.
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<model::Caller>, Error>;

    /// Refuses a command that the rules would let them make, but that they must be kept from.
    fn vet(&self, _: &Reader<'_>, _: &command::Kind) -> Result<(), Error> {
        Ok(())
    }
}

/// A command, and what the use case keeps for its reply.
pub(crate) struct Proposal<T> {
    pub caller: Option<model::Caller>,
    pub command: command::Kind,
    pub keep: T,
}

pub(crate) type Ruling = Result<outcome::Kind, Refused>;

impl Store {
    pub fn new(consensus: Consensus, settings: Settings, master_key: MasterKey) -> Self {
        Self(Arc::new(Shared { consensus, settings, master_key, rates: Rates::new() }))
    }

    /// Runs `query` on state that is current under `consistency`. It may run more than once.
    pub async fn read<T: Send>(
        &self,
        consistency: Consistency,
        mut query: impl FnMut(&Reader<'_>) -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        let query = |replica: &Replica| {
            let reader = self.reader(replica);
            let value = query(&reader);
            Reading { value, fence: reader.view.fence(), missing: reader.view.missing() }
        };
        self.node().read(consistency, query).await?
    }

    /// Runs `query` on this node's state as it is. The result is a guess, and must not reach a caller unconfirmed.
    pub fn peek<T>(&self, query: impl FnOnce(&Reader<'_>) -> T) -> T {
        self.node().with_replica(|replica| query(&self.reader(replica)))
    }

    /// Proposes the command that `prepare` makes, starting over while it turns out stale.
    ///
    /// The first attempt takes no barrier, since the state machine checks the command anyway. A refusal by `prepare`
    /// has no such check behind it, so it counts only on consistent state.
    pub async fn write<T: Send>(
        &self,
        call: &Call,
        prepare: impl FnMut(&Reader<'_>) -> Result<Proposal<T>, Error> + Send,
    ) -> Result<(Ruling, T), Error> {
        self.write_with(call, None, prepare).await
    }

    /// As [`Self::write`], where `prepare` signs a token. It is not run until `claim` has been admitted.
    pub async fn write_signed<T: Send>(
        &self,
        call: &Call,
        claim: Claim,
        prepare: impl FnMut(&Reader<'_>) -> Result<Proposal<T>, Error> + Send,
    ) -> Result<(Ruling, T), Error> {
        self.write_with(call, Some(self.node().admit(claim).await?), prepare).await
    }

    async fn write_with<T: Send>(
        &self,
        call: &Call,
        permit: Option<Admitted>,
        mut prepare: impl FnMut(&Reader<'_>) -> Result<Proposal<T>, Error> + Send,
    ) -> Result<(Ruling, T), Error> {
        // A permit goes with a guess that fails, so that a wrong request holds no place while it waits for the barrier.
        let mut guess = self.peek(&mut prepare).ok().map(|proposal| (proposal, permit));
        for _ in 0..ATTEMPTS {
            let (proposal, permit) = match guess.take() {
                Some(guess) => guess,
                None => (self.read(Consistency::Quorum, &mut prepare).await?, None),
            };
            match self.propose_with(call, permit, proposal.caller, proposal.command).await? {
                Err(refused) if refused.reason() == Refusal::Stale => {}
                ruling => return Ok((ruling, proposal.keep)),
            }
        }
        Err(Error::Busy)
    }

    /// Proposes the command that `make` returns, in the actor's name. A refusal is about a `thing`.
    pub async fn act(
        &self,
        call: &Call,
        actor: &impl Actor,
        thing: &'static str,
        make: impl Fn(&Reader<'_>) -> Result<command::Kind, Error> + Sync,
    ) -> Result<outcome::Kind, Error> {
        let prepare = |reader: &Reader<'_>| {
            let (caller, command) = (actor.caller(reader)?, make(reader)?);
            actor.vet(reader, &command).map(|()| Proposal { caller, command, keep: () })
        };
        self.write(call, prepare).await?.0.map_err(|refused| Error::refused(refused, thing))
    }

    pub async fn propose(
        &self,
        call: &Call,
        caller: Option<model::Caller>,
        kind: command::Kind,
    ) -> Result<Ruling, Error> {
        self.propose_with(call, None, caller, kind).await
    }

    async fn propose_with(
        &self,
        call: &Call,
        permit: Option<Admitted>,
        caller: Option<model::Caller>,
        mut kind: command::Kind,
    ) -> Result<Ruling, Error> {
        let claim = self.peek(|reader| {
            let payer = Payer::of(reader, caller.as_ref(), &kind);
            match &payer {
                Payer::Tenant(id) if is_metered(reader, &kind) && !self.is_within(reader, Rate::Writes, id) => {
                    Err(Error::OverRate(Rate::Writes.quota()))
                }
                _ => Ok(claim_for(&payer, &kind, reader.settings)),
            }
        })?;
        let permit = match permit {
            Some(permit) => permit,
            None => self.node().admit(claim).await?,
        };
        // A client's opening of a session is never audited, and is most of the log.
        let routine =
            matches!(&kind, command::Kind::OpenSession(open) if open.basis.is_none() && open.details.is_some());
        let context = (!routine).then(|| model::Context {
            address: call.address.map(|address| address.to_string()).unwrap_or_default(),
            correlation_id: call.correlation_id.clone(),
            suspicion_limit: self.settings().suspicion_limit,
            suspicion_window_ms: millis(self.settings().suspicion_window),
        });
        if !self.node().all_can_apply(quorate_domain::format_of(&kind)) {
            quorate_domain::shed_optional(&mut kind);
        }
        let if_match = if quorate_domain::takes_entity_tag(&kind) { call.entity_tags()? } else { Vec::new() };
        let once = call.once.as_deref().cloned();
        let format =
            quorate_domain::format_of(&kind).max(quorate_domain::format_of_condition(&if_match, once.is_some()));
        let command = Command { format, caller, context, if_match, once, kind: Some(kind) };
        let encoded = command.encode_to_vec();
        // A command can be larger than the body that it came from.
        if encoded.len() > MAX_COMMAND_BYTES {
            let most = MAX_COMMAND_BYTES >> 20;
            return Err(Error::Invalid(format!("the change takes more than {most} MiB; make it in parts")));
        }
        let outcome = self.node().propose(permit, encoded.into(), command.format, &call.correlation_id).await?;
        match model::Outcome::decode(outcome).ok().and_then(|outcome| outcome.kind) {
            Some(outcome::Kind::Refused(refused)) => Ok(Err(refused)),
            Some(outcome) => Ok(Ok(outcome)),
            None => Err(Error::WRONG_OUTCOME),
        }
    }

    /// Whether no member is still of release 1. Until then, what such a member would misread is not offered.
    pub fn is_upgraded(&self) -> bool {
        self.node().all_can_apply(2)
    }

    /// Counts an event of the tenant's activity, and says whether its quota leaves room to record it.
    pub fn has_room_in_audit(&self, tenant: &str) -> bool {
        self.peek(|reader| self.is_within(reader, Rate::AuditEvents, tenant))
    }

    fn is_within(&self, reader: &Reader<'_>, rate: Rate, tenant: &str) -> bool {
        self.0.rates.admit(reader, rate, tenant, || self.instant())
    }

    /// This node's place in the cluster, for what is neither a read nor a write.
    pub fn node(&self) -> &Consensus {
        &self.0.consensus
    }

    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub fn master_key(&self) -> &MasterKey {
        &self.0.master_key
    }

    pub fn clock(&self) -> Clock {
        self.0.clone()
    }

    pub fn now_ms(&self) -> u64 {
        self.0.now_ms()
    }

    pub fn instant(&self) -> Instant {
        self.0.instant()
    }

    /// How the feed names an event of the journal. A restore makes a new cluster, whose numbers are its own.
    pub fn event_id(&self, number: u64) -> String {
        format!("{}-{number}", self.node().cluster_id())
    }

    pub(super) fn reader<'a>(&'a self, replica: &'a Replica) -> Reader<'a> {
        Reader::new(replica, Timestamp(self.now_ms()), self.settings(), self.master_key())
    }
}

impl Time for Shared {
    fn now_ms(&self) -> u64 {
        self.consensus.now_ms()
    }

    fn instant(&self) -> Instant {
        self.consensus.instant()
    }
}

/// The number in the outcome of a command about a `thing`.
pub(crate) fn count(ruling: Ruling, thing: &'static str) -> Result<u64, Error> {
    match ruling.map_err(|refused| Error::refused(refused, thing))? {
        outcome::Kind::Count(count) => Ok(count),
        _ => Err(Error::WRONG_OUTCOME),
    }
}
