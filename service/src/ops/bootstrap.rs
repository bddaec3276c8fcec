//! Giving a new cluster its keys and its first operator.
//!
//! Whichever node leads proposes them in one command, and the state machine takes the first such command only. A
//! generated password is in that command, sealed, so no failure can lose it or leave a file with the wrong one.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use quorate_domain::model::{Algorithm, Bootstrap, DeclareLifetime, Key, Operator, OperatorRole, command};
use quorate_raft::Consistency;

use crate::base::{Call, Error, random};
use crate::identity::Passwords;
use crate::state::keys::first_keys;
use crate::state::{DataKey, Party, Purpose, Store};

const FIRST_OPERATOR: &str = "admin";
const POLL: Duration = Duration::from_millis(25);

/// Makes a new cluster's signing keys. It blocks.
pub(crate) type MakeKeys = fn(&DataKey) -> Result<Vec<Key>, Error>;

pub(crate) const NEW_KEYS: MakeKeys = |data_key| first_keys([Algorithm::Es256, Algorithm::Rs256], data_key);

/// Does what a node must before it is ready.
#[derive(Clone)]
pub(crate) struct Bootstrapper {
    store: Store,
    passwords: Passwords,
    make_keys: MakeKeys,
}

impl Bootstrapper {
    pub fn new(store: &Store, passwords: &Passwords, make_keys: MakeKeys) -> Self {
        Self { store: store.clone(), passwords: passwords.clone(), make_keys }
    }

    /// Returns once this node may take requests.
    pub async fn run(&self) {
        self.await_first_state().await;
        self.declare_lifetime().await;
        self.hand_over_first_password().await;
    }

    /// Returns once the cluster has been given its first state, by this node or another.
    async fn await_first_state(&self) {
        while !self.store.node().local(|state| state.is_bootstrapped()) {
            if self.store.node().is_leader()
                && let Err(error) = self.propose_first_state().await
            {
                tracing::warn!(%error, "could not create the first keys yet");
            }
            tokio::time::sleep(POLL).await;
        }
    }

    async fn propose_first_state(&self) -> Result<(), Error> {
        // A new leader may not have applied an earlier leader's command yet.
        if self.store.read(Consistency::Quorum, |reader| Ok(reader.view.key_ring().is_some())).await? {
            return Ok(());
        }
        let (vault, data_key) = self.store.master_key().create_vault()?;
        let (password, sealed_first_password) = match &self.store.settings().bootstrap_password {
            Some(given) => (given.clone(), Vec::new()),
            None => {
                let made = random::secret("")?;
                let sealed = data_key.seal(Purpose::FIRST_PASSWORD, FIRST_OPERATOR, made.expose().as_bytes())?;
                (made, sealed)
            }
        };
        let hash = self.passwords.hash(Party::Operators, password).await?;
        let operator = Operator {
            username: FIRST_OPERATOR.to_owned(),
            role: OperatorRole::Super.into(),
            sealed_password_hash: data_key.seal(Purpose::PASSWORD_HASH, FIRST_OPERATOR, hash.expose().as_bytes())?,
            sealed_first_password,
            ..Operator::default()
        };
        let make_keys = self.make_keys;
        let keys = tokio::task::spawn_blocking(move || make_keys(&data_key));
        let keys = keys.await.map_err(|_| Error::Internal("key generation was interrupted"))??;

        let (vault, operator, default_lifetime_s) =
            (Some(vault), Some(operator), self.store.settings().longest_default_lifetime_s());
        let command = command::Kind::Bootstrap(Bootstrap { vault, keys, operator, default_lifetime_s });
        if self.store.propose(&Call::job("bootstrap"), None, command).await?.is_ok() {
            tracing::info!("created the first keys, the default tenant and the operator {FIRST_OPERATOR}");
        }
        Ok(())
    }

    /// Tells the cluster how long this node's tokens last, so that retired keys are kept for long enough.
    async fn declare_lifetime(&self) {
        let (call, lifetime_s) = (Call::job("start"), self.store.settings().longest_default_lifetime_s());
        while self.store.node().local(|state| state.key_ring().default_lifetime_s()) < lifetime_s {
            if let Err(error) =
                self.store.propose(&call, None, command::Kind::DeclareLifetime(DeclareLifetime { lifetime_s })).await
            {
                tracing::debug!(%error, "could not declare this node's token lifetimes yet");
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Writes a generated first password to its file, if nobody has signed in with it yet.
    async fn hand_over_first_password(&self) {
        let password = loop {
            let password = self.store.read(Consistency::Quorum, |reader| {
                let sealed = reader.view.operator(FIRST_OPERATOR).map(|operator| &operator.sealed_first_password);
                let sealed = sealed.filter(|sealed| !sealed.is_empty());
                sealed
                    .map(|sealed| reader.data_key()?.open(Purpose::FIRST_PASSWORD, FIRST_OPERATOR, sealed))
                    .transpose()
            });
            match password.await {
                Ok(Some(password)) => break password,
                Ok(None) => return,
                Err(_) => tokio::time::sleep(POLL).await,
            }
        };
        let path = &self.store.settings().bootstrap_password_file;
        match write_private(path, &password) {
            Ok(()) => tracing::warn!(
                file = %path.display(),
                "the password of the operator {FIRST_OPERATOR} is in this file; keep it somewhere safe and delete the file"
            ),
            Err(error) => tracing::error!(
                file = %path.display(),
                %error,
                "could not write the password of the operator {FIRST_OPERATOR}; restart with a --bootstrap-password-file that can be written"
            ),
        }
    }
}

/// Replaces `path` in one step with a file that only its owner can read.
fn write_private(path: &Path, line: &[u8]) -> io::Result<()> {
    let partial = path.with_added_extension(format!("{}.partial", std::process::id()));
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&partial)?;
    let written = file.write_all(line).and_then(|()| file.write_all(b"\n")).and_then(|()| fs::rename(&partial, path));
    written.inspect_err(|_| drop(fs::remove_file(&partial)))
}
