//! Password hashing with Argon2id, on a bounded pool away from the request threads.

mod formats;
mod hash;

use argon2::{Argon2, Params, PasswordHasher};
use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};
use quorate_raft::{Admission, Claim, Priority, Share};

pub(crate) use self::hash::Hash;
use crate::base::input::check_new_password;
use crate::base::{Error, Secret, random};
use crate::state::Party;

/// Hashes that may wait for each worker. Beyond that, a quick refusal serves the caller better.
const QUEUE_PER_WORKER: usize = 32;
/// Longer than any spelling of a password that can be set.
const MAX_RESPELLED_BYTES: usize = 4096;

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

    /// Returns a PHC string, which names its own parameters. The password is hashed as it was typed, which is the only
    /// form that release 1 tries.
    pub async fn hash(&self, party: Party<'_>, password: Secret) -> Result<Secret, Error> {
        let cost = self.cost.clone();
        self.run(party, move || hash(&password, cost)).await?
    }

    /// As [`Self::hash`], for a password that must meet the rules for new ones.
    pub async fn hash_new(&self, party: Party<'_>, password: &Secret) -> Result<Secret, Error> {
        check_new_password(password)?;
        self.hash(party, password.clone()).await
    }

    pub async fn verify(&self, party: Party<'_>, password: Secret, stored: Option<Secret>) -> Result<bool, Error> {
        Ok(self.as_set(party, password, stored).await?.is_some())
    }

    /// The password in the Unicode form that was hashed, if it is right.
    ///
    /// With no `stored` hash this does the same work and fails, so that an unknown name looks like a wrong password.
    pub async fn as_set(
        &self,
        party: Party<'_>,
        typed: Secret,
        stored: Option<Secret>,
    ) -> Result<Option<Secret>, Error> {
        let cost = self.cost.clone();
        self.run(party, move || {
            let stored = stored.as_ref().and_then(|stored| Hash::parse(stored.expose()));
            first_form(typed, |form| match &stored {
                Some(stored) => Ok(stored.is_of(form.expose().as_bytes())),
                None => hash(form, cost.clone()).map(|_| false),
            })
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

/// Tries each different form once: as typed, composed, decomposed, and as systems that follow NIST SP 800-63B store it.
fn first_form(
    typed: Secret,
    mut is_right: impl FnMut(&Secret) -> Result<bool, Error>,
) -> Result<Option<Secret>, Error> {
    let mut forms = vec![typed.clone()];
    if typed.expose().len() <= MAX_RESPELLED_BYTES {
        for form in [
            ComposingNormalizerBorrowed::new_nfc().normalize(typed.expose()),
            DecomposingNormalizerBorrowed::new_nfd().normalize(typed.expose()),
            ComposingNormalizerBorrowed::new_nfkc().normalize(typed.expose()),
        ] {
            let form = Secret::new(form.into_owned());
            if forms.iter().all(|earlier| earlier.expose() != form.expose()) {
                forms.push(form);
            }
        }
    }
    for form in forms {
        if is_right(&form)? {
            return Ok(Some(form));
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn how_many_hashes_a_refusal_takes_depends_only_on_what_was_typed() {
        for (typed, expected) in [("plain", 1), ("caf\u{e9}", 2), ("cafe\u{301}", 2), ("\u{e9}e\u{301}\u{ff21}", 4)] {
            let mut tries = 0;
            let found = first_form(Secret::new(typed.to_owned()), |_| {
                tries += 1;
                Ok(false)
            });
            assert_eq!((found.unwrap().is_some(), tries), (false, expected), "{typed}");
        }
    }
}
