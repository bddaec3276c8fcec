//! Validation: is this access token good now, and meant for the service that asks?
//!
//! Only this module can make an [`ActiveToken`], and whatever acts on a token's behalf takes one. Signing out, which
//! an expired token may still do, takes a [`PossessedToken`].

mod active;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics::{Counter, counter};
use quorate_domain::{DEFAULT_TENANT, Origin};
use quorate_raft::{Admission, Consistency, Priority};

use super::api_keys::{self, is_api_key};
use super::cache::SignatureCache;
use super::dpop::{Dpop, Proofs};
use super::fingerprint::Fingerprint;
use super::verify::{Jwt, Verified};
use crate::base::input::require;
use crate::base::{Call, Error, Rejection};
use crate::infra::Activity;
use crate::state::{Party, Reader, Store, Used, Uses};
use crate::tenancy::ANY_TENANT;

pub use self::active::ActiveToken;
pub(crate) use self::active::PossessedToken;

const VERDICTS: &str = "quorate_verdicts_total";
const MAX_BATCH: usize = 1000;
/// A batch whose signatures take longer than this lets other requests have its thread.
const TURN: Duration = Duration::from_millis(1);
const LONG_BATCHES_WAITING: usize = 4096;

#[derive(Clone, Copy, Default)]
pub struct ValidateRequest<'a> {
    pub token: &'a str,
    pub audience: Option<&'a str>,
    /// `*` for any that the audience is shared with.
    pub tenant: Option<&'a str>,
    /// With no `tenant`, the token's own will do. For a caller that learns the tenant from the answer.
    pub any_tenant: bool,
    /// `quorum`, `lease` or `stale`. By default the node's own mode.
    pub consistency: Option<&'a str>,
    /// Of the certificate that came with the token, which a bound token needs.
    pub thumbprint: Option<&'a str>,
    /// What a token that is bound to a key needs.
    pub dpop: Option<Dpop<'a>>,
}

/// The answer to a validation. When a node cannot know, there is no verdict but an [`Error`].
pub type Verdict = Result<ActiveToken, Rejection>;

/// What a check of a token's form and signature finds.
type Signed = Result<Arc<Verified>, Rejection>;

/// Judges access tokens, from this node's own state.
#[derive(Clone)]
pub struct Validator {
    store: Store,
    cache: Arc<SignatureCache>,
    proofs: Proofs,
    uses: Uses,
    /// Where a bound token that came without its certificate is recorded.
    activity: Activity,
    /// A place for each core, for long batches with tokens that are not well signed. Anyone can send those, and no
    /// cache makes them cheap.
    long_batches: Admission,
    // These are on the path of every validation, so they are looked up once.
    cache_hits: Counter,
    cache_misses: Counter,
    valid: Counter,
}

impl Validator {
    pub(crate) fn new(store: &Store, activity: &Activity, proofs: &Proofs, uses: &Uses) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            store: store.clone(),
            cache: Arc::new(SignatureCache::new(store.settings().verified_cache_bytes)),
            proofs: proofs.clone(),
            uses: uses.clone(),
            activity: activity.clone(),
            long_batches: Admission::new(cores, LONG_BATCHES_WAITING),
            cache_hits: counter!("quorate_verified_cache_total", "result" => "hit"),
            cache_misses: counter!("quorate_verified_cache_total", "result" => "miss"),
            valid: counter!(VERDICTS, "verdict" => "valid"),
        }
    }

    /// For a service that has been shown the token.
    pub async fn validate(&self, call: &Call, request: ValidateRequest<'_>) -> Result<Verdict, Error> {
        Ok(self.counted(self.judge(call, request).await?))
    }

    /// Validates each of `tokens` in place of the request's own. They share one read, and so at most one barrier.
    pub async fn validate_all(
        &self,
        call: &Call,
        tokens: &[String],
        request: ValidateRequest<'_>,
    ) -> Result<Vec<Verdict>, Error> {
        let consistency = self.consistency(request.consistency)?;
        request.check()?;
        require("tokens", tokens.len() <= MAX_BATCH, "have at most 1,000 tokens")?;
        require(
            "dpop",
            !matches!(request.dpop, Some(Dpop::Proof(_))),
            "be absent beside tokens, since a proof is of one",
        )?;
        let signed = self.verify_in_turns(tokens).await?;
        let judged = self.store.read(consistency, |reader| {
            let judge = |(token, signed): (&String, &Option<Signed>)| {
                let signed =
                    signed.clone().map_or_else(|| self.verify_in(reader, token, &Fingerprint::of(token)), Ok)?;
                Ok(signed.and_then(|verified| request.judge(reader, &verified).map(|()| verified)))
            };
            tokens.iter().zip(&signed).map(judge).collect::<Result<Vec<Signed>, Error>>()
        });
        // Each client once, or whoever has found one bound token could flood the record with copies of it.
        let mut recorded = BTreeSet::new();
        let finish = |judged: Signed| {
            let mut is_first = |it: &Verified| recorded.insert((it.tenant.clone(), it.client_id.clone()));
            Ok(self.counted(match judged {
                Ok(it) if it.is_held_by(request.thumbprint) || is_first(&it) => self.activate(call, it, &request)?,
                Ok(_) => Err(Rejection::WrongCertificate),
                Err(rejection) => Err(rejection),
            }))
        };
        judged.await?.into_iter().map(finish).collect()
    }

    /// For a service that takes a valid token for that of a person who signed in to `client`.
    pub async fn validate_person(
        &self,
        call: &Call,
        tenant: &str,
        client: &str,
        token: &str,
    ) -> Result<Verdict, Error> {
        let request =
            ValidateRequest { token, tenant: Some(tenant), thumbprint: call.thumbprint(), ..Default::default() };
        let admit = |token: ActiveToken| match token.session() {
            Some(_) if token.client_id() == client => Ok(token),
            Some(_) => Err(Rejection::WrongAudience),
            None => Err(Rejection::WrongType("the token has no session")),
        };
        Ok(self.counted(self.judge(call, request).await?.and_then(admit)))
    }

    /// For Quorate's own routes, where the token's bearer is the caller, and any tenant and audience will do. `then`
    /// runs on the same state that found the token valid.
    pub(crate) async fn validate_own<T: Send>(
        &self,
        call: &Call,
        token: &str,
        dpop: Option<Dpop<'_>>,
        then: impl Fn(&Reader<'_>, ActiveToken) -> Result<T, Error> + Sync,
    ) -> Result<T, Error> {
        let token = self.possess(call, self.verify(token, Consistency::Default).await??, token, dpop)?;
        self.store.read(Consistency::Default, |reader| then(reader, token.active(reader)?)).await
    }

    /// For a bearer who would end the token's own session. See [`Self::recognise`].
    pub(crate) async fn prove_possession(
        &self,
        call: &Call,
        token: &str,
        dpop: Option<Dpop<'_>>,
    ) -> Result<PossessedToken, Error> {
        let verified = self.store.read(Consistency::Default, |reader| self.recognise(reader, token)).await??;
        self.possess(call, verified, token, dpop)
    }

    /// Checks the form and the signature alone. It is for describing a token, never for acting on it.
    pub(crate) async fn verify(&self, token: &str, consistency: Consistency) -> Result<Signed, Error> {
        match self.verify_at_once(token) {
            Some(verified) => Ok(verified),
            None => self.store.read(consistency, |reader| self.verify_in(reader, token, &Fingerprint::of(token))).await,
        }
    }

    async fn verify_in_turns(&self, tokens: &[String]) -> Result<Vec<Option<Signed>>, Error> {
        let (mut signed, mut turn_began, mut place) = (Vec::with_capacity(tokens.len()), Instant::now(), None);
        for some in tokens.chunks(16) {
            if turn_began.elapsed() > TURN {
                if place.is_none() && signed.iter().any(|it| matches!(it, Some(Err(_)))) {
                    let claim = Party::Strangers.claim(Priority::Low, self.store.settings());
                    place = Some(self.long_batches.enter(claim).await?);
                }
                tokio::task::yield_now().await;
                turn_began = Instant::now();
            }
            signed.extend(some.iter().map(|token| self.verify_at_once(token)));
        }
        if let Some(place) = place {
            place.finish(Duration::ZERO);
        }
        Ok(signed)
    }

    /// Gives `None` if this node's state lacks the token's key, which may be newer, and for an API key, which is all state.
    fn verify_at_once(&self, token: &str) -> Option<Signed> {
        if is_api_key(token) {
            return None;
        }
        let limit = self.store.settings().max_token_bytes;
        if token.len() > limit {
            return Some(Err(Rejection::Oversized { limit }));
        }
        let fingerprint = Fingerprint::of(token);
        if let Some(verified) = self.cache.get(&fingerprint) {
            self.cache_hits.increment(1);
            return Some(Ok(verified));
        }
        self.cache_misses.increment(1);
        let verified = self.store.peek(|reader| self.verify_in(reader, token, &fingerprint));
        verified.ok().filter(|verified| !matches!(verified, Err(Rejection::UnknownKey)))
    }

    fn verify_in(&self, reader: &Reader<'_>, token: &str, fingerprint: &Fingerprint) -> Result<Signed, Error> {
        if is_api_key(token) {
            return Ok(api_keys::recognise(reader, token)?.map(Arc::new));
        }
        let verified = match Jwt::parse(token) {
            Ok(jwt) => jwt.verify(reader, fingerprint)?,
            Err(rejection) => Err(rejection),
        };
        Ok(verified.map(Arc::new).inspect(|verified| self.cache.insert(*fingerprint, verified.clone())))
    }

    /// A token that this state trusts, even an expired one, for a request that would end it. Such a request must not be
    /// let off by anything that is this node's alone: its limit on a token's size, or what it cached under an earlier
    /// key.
    pub(super) fn recognise(&self, reader: &Reader<'_>, token: &str) -> Result<Signed, Error> {
        if is_api_key(token) {
            return Ok(api_keys::recognise(reader, token)?.map(Arc::new));
        }
        let fingerprint = Fingerprint::of(token);
        if let Some(cached) = self.cache.get(&fingerprint).filter(|cached| cached.is_trusted(reader)) {
            return Ok(Ok(cached));
        }
        let verified = match Jwt::parse(token) {
            Ok(jwt) => jwt.verify(reader, &fingerprint)?,
            Err(rejection) => Err(rejection),
        };
        Ok(verified
            .and_then(|verified| verified.is_trusted(reader).then(|| Arc::new(verified)).ok_or(Rejection::UnknownKey)))
    }

    async fn judge(&self, call: &Call, request: ValidateRequest<'_>) -> Result<Verdict, Error> {
        let consistency = self.consistency(request.consistency)?;
        request.check()?;
        let verified = match self.verify(request.token, consistency).await? {
            Ok(verified) => verified,
            Err(rejection) => return Ok(Err(rejection)),
        };
        let meant = self.store.read(consistency, |reader| Ok(request.judge(reader, &verified))).await?;
        meant.map_or_else(|rejection| Ok(Err(rejection)), |()| self.activate(call, verified, &request))
    }

    /// The last step of a validation.
    fn activate(&self, call: &Call, verified: Arc<Verified>, request: &ValidateRequest<'_>) -> Result<Verdict, Error> {
        Ok(self.check_binding(call, &verified, request)?.map(|()| {
            self.note_use(&verified);
            ActiveToken(verified)
        }))
    }

    /// For a token that has been found good.
    pub(crate) fn note_use(&self, verified: &Verified) {
        if let Origin::ApiKey(id) = verified.token.origin {
            self.uses.note(Used::ApiKey(id));
        }
    }

    fn possess(
        &self,
        call: &Call,
        verified: Arc<Verified>,
        token: &str,
        dpop: Option<Dpop<'_>>,
    ) -> Result<PossessedToken, Error> {
        let request = ValidateRequest { token, thumbprint: call.thumbprint(), dpop, ..ValidateRequest::default() };
        self.check_binding(call, &verified, &request)??;
        self.note_use(&verified);
        Ok(PossessedToken(verified))
    }

    fn check_binding(
        &self,
        call: &Call,
        verified: &Verified,
        request: &ValidateRequest<'_>,
    ) -> Result<Result<(), Rejection>, Error> {
        if verified.is_held_by(request.thumbprint) {
            return self.proofs.judge(request.token, verified.dpop_key.as_deref(), request.dpop);
        }
        let actor = format!("client:{}", verified.client_id);
        self.activity.record_certificate(call, &verified.tenant, actor, Rejection::WrongCertificate.code());
        Ok(Err(Rejection::WrongCertificate))
    }

    fn consistency(&self, asked: Option<&str>) -> Result<Consistency, Error> {
        match asked {
            // A node without a lease takes the barrier, so asking for `lease` can always be granted.
            None | Some("lease") => Ok(Consistency::Default),
            Some("quorum") => Ok(Consistency::Quorum),
            Some("stale") if self.store.settings().allow_stale => Ok(Consistency::Stale),
            Some("stale") => Err(Error::StaleNotAllowed),
            Some(_) => Err(Error::Invalid("consistency: it must be \"lease\", \"quorum\" or \"stale\"".into())),
        }
    }

    fn counted(&self, verdict: Verdict) -> Verdict {
        match &verdict {
            Ok(_) => self.valid.increment(1),
            Err(rejection) => counter!(VERDICTS, "verdict" => rejection.code()).increment(1),
        }
        verdict
    }
}

impl ValidateRequest<'_> {
    pub(crate) fn check(&self) -> Result<(), Error> {
        let bounded = self.tenant != Some(ANY_TENANT) || self.audience.is_some();
        require("tenant", bounded, "come with an audience if it is \"*\"")
    }

    fn judge(&self, reader: &Reader<'_>, verified: &Verified) -> Result<(), Rejection> {
        verified.standing(reader).and_then(|()| self.admits(reader, verified))
    }

    /// A forgotten parameter must not admit another tenant's users. So with no tenant named, the token must be of the
    /// audience's owner, and with no audience either, of the default tenant.
    pub(crate) fn admits(&self, reader: &Reader<'_>, verified: &Verified) -> Result<(), Rejection> {
        let named = self.tenant.filter(|tenant| *tenant != ANY_TENANT);
        let tenant = named.or((self.audience.is_none() && !self.any_tenant).then_some(DEFAULT_TENANT));
        if tenant.is_some_and(|tenant| tenant != verified.tenant) {
            return Err(Rejection::WrongTenant);
        }
        let Some(audience) = self.audience else { return Ok(()) };
        if !verified.audience.names().iter().any(|own| own == audience) {
            return Err(Rejection::WrongAudience);
        }
        let admitted = reader.view.admits_to_audience(audience, &verified.tenant, self.tenant.is_some());
        admitted.then_some(()).ok_or(Rejection::WrongTenant)
    }
}
