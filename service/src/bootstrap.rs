//! Giving a new cluster its keys and its first operator.
//!
//! Whichever node leads proposes them in one command, and the state machine takes the first such command only. A
//! generated password is in that command, sealed, so no failure can lose it or leave a file with the wrong one.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use quorate_domain::model::{Algorithm, Bootstrap, DeclareLifetime, Operator, OperatorRole, command};
use quorate_raft::Consistency;

use crate::admission::Party;
use crate::vault::Purpose;
use crate::{Call, Error, Service, keys, random};

const FIRST_OPERATOR: &str = "admin";
const POLL: Duration = Duration::from_millis(25);

impl Service {
    /// Returns once the cluster has been given its first state, by this node or another.
    pub(crate) async fn bootstrap(&self) {
        while !self.node.local().state.is_bootstrapped() {
            if self.node.is_leader()
                && let Err(error) = self.propose_first_state().await
            {
                tracing::warn!(%error, "could not create the first keys yet");
            }
            tokio::time::sleep(POLL).await;
        }
    }

    async fn propose_first_state(&self) -> Result<(), Error> {
        // A new leader may not have applied an earlier leader's command yet.
        if self.read(Consistency::Quorum, |reader| Ok(reader.view.key_ring().is_some())).await? {
            return Ok(());
        }
        let (vault, data_key) = self.master_key.create_vault()?;
        let (password, sealed_first_password) = match &self.settings.bootstrap_password {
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
        let keys =
            tokio::task::spawn_blocking(move || keys::first_keys([Algorithm::Es256, Algorithm::Rs256], &data_key));
        let keys = keys.await.map_err(|_| Error::Internal("key generation was interrupted"))??;

        let (vault, operator, default_lifetime_s) =
            (Some(vault), Some(operator), self.settings.longest_default_lifetime_s());
        let command = command::Kind::Bootstrap(Bootstrap { vault, keys, operator, default_lifetime_s });
        if self.propose(&Call::job("bootstrap"), None, command).await?.is_ok() {
            tracing::info!("created the first keys, the default tenant and the operator {FIRST_OPERATOR}");
        }
        Ok(())
    }

    /// Tells the cluster how long this node's tokens last, so that retired keys are kept for long enough.
    pub(crate) async fn declare_lifetime(&self) {
        let (call, lifetime_s) = (Call::job("start"), self.settings.longest_default_lifetime_s());
        while self.node.local().state.key_ring().default_lifetime_s() < lifetime_s {
            if let Err(error) =
                self.propose(&call, None, command::Kind::DeclareLifetime(DeclareLifetime { lifetime_s })).await
            {
                tracing::debug!(%error, "could not declare this node's token lifetimes yet");
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Writes a generated first password to its file, if nobody has signed in with it yet.
    pub(crate) async fn hand_over_first_password(&self) {
        let password = loop {
            let password = self.read(Consistency::Quorum, |reader| {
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
        let path = &self.settings.bootstrap_password_file;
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
