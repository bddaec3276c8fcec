//! Password hashing with Argon2id, on a bounded pool away from the request threads.

use argon2::{Argon2, Params, PasswordHash, PasswordHasher, PasswordVerifier};
use quorate_raft::{Admission, Claim, Priority, Share};

use crate::base::input::check_new_password;
use crate::base::{Error, Secret, random};
use crate::state::Party;

/// Hashes that may wait for each worker. Beyond that, a quick refusal serves the caller better.
const QUEUE_PER_WORKER: usize = 32;

pub(crate) fn is_bcrypt(hash: &Secret) -> bool {
    ["$2a$", "$2b$", "$2y$"].iter().any(|prefix| hash.expose().starts_with(prefix))
}

/// Whether a hash from elsewhere is one that can be checked, at a cost that will not hold up other sign-ins for long.
pub(crate) fn is_importable(hash: &Secret) -> bool {
    if is_bcrypt(hash) {
        return hash.expose().parse().is_ok_and(|parts: bcrypt::HashParts| (4..=14).contains(&parts.get_cost()));
    }
    let parsed = PasswordHash::new(hash.expose()).ok().filter(|parsed| parsed.hash.is_some());
    let parsed = parsed.filter(|parsed| argon2::Algorithm::new(parsed.algorithm.as_str()).is_ok());
    let params = parsed.and_then(|parsed| argon2::Params::try_from(&parsed).ok());
    params.is_some_and(|params| {
        params.m_cost() <= 128 << 10 && u64::from(params.m_cost()) * u64::from(params.t_cost()) <= 1 << 20
    })
}

#[derive(Clone)]
pub(crate) struct Passwords {
    pool: Admission,
    cost: Params,
}

impl Passwords {
    /// Uses at most half of the cores, so that a flood of sign-ins leaves the rest for validation.
    pub fn new() -> Self {
        let workers = std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).clamp(1, 8));
        Self { pool: Admission::new(workers, workers * QUEUE_PER_WORKER), cost: Params::default() }
    }

    /// The same at the lowest cost that Argon2 has, for passwords that guard nothing.
    #[cfg(feature = "testing")]
    pub fn throwaway() -> Self {
        let lowest = Params::new(Params::MIN_M_COST, Params::MIN_T_COST, Params::MIN_P_COST, None);
        Self { cost: lowest.unwrap_or_default(), ..Self::new() }
    }

    /// Returns a PHC string, which names its own parameters.
    pub async fn hash(&self, party: Party<'_>, password: Secret) -> Result<Secret, Error> {
        let cost = self.cost.clone();
        self.run(party, move || hash(&password, cost)).await?
    }

    /// As [`Self::hash`], for a password that must meet the rules for new ones.
    pub async fn hash_new(&self, party: Party<'_>, password: &Secret) -> Result<Secret, Error> {
        check_new_password(password)?;
        self.hash(party, password.clone()).await
    }

    /// With no `stored` hash this does the same work and fails, so that an unknown name looks like a wrong password.
    pub async fn verify(&self, party: Party<'_>, password: Secret, stored: Option<Secret>) -> Result<bool, Error> {
        let cost = self.cost.clone();
        self.run(party, move || match stored {
            Some(stored) if is_bcrypt(&stored) => {
                Ok(bcrypt::verify(password.expose(), stored.expose()).unwrap_or(false))
            }
            Some(stored) => {
                Ok(Argon2::default().verify_password(password.expose().as_bytes(), stored.expose()).is_ok())
            }
            None => hash(&password, cost).map(|_| false),
        })
        .await?
    }

    async fn run<T: Send + 'static>(
        &self,
        party: Party<'_>,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let place = self.pool.enter(Claim { priority: Priority::Low, share: Share::of(party), patience: None }).await?;
        // The place goes with the work, which carries on even if its caller hangs up.
        let work = quorate_raft::in_background(move || (work(), place).0);
        work.await.map_err(|_| Error::Internal("password hashing was interrupted"))
    }
}

fn hash(password: &Secret, cost: Params) -> Result<Secret, Error> {
    let hash = Argon2::from(cost).hash_password_with_salt(password.expose().as_bytes(), &random::bytes::<16>()?);
    hash.map(|hash| Secret::new(hash.to_string())).map_err(|_| Error::Internal("password hashing failed"))
}
