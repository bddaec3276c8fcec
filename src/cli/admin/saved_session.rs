//! The session that `quorate login` keeps for later commands, in a private file for each URL.
//!
//! A revival digest works once, and presenting it again ends the session. So a session is read and renewed under a
//! lock, and commands that run side by side renew it once between them.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use aws_lc_rs::digest::{SHA256, digest};
use quorate_service::Secret;
use reqwest::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::{Error, Server};
use crate::cli::console;
use crate::text_file;

const LOCK_POLL: Duration = Duration::from_millis(20);

pub struct SavedSession {
    url: String,
    folder: PathBuf,
    path: PathBuf,
    lock_timeout: Duration,
}

#[derive(Serialize, Deserialize)]
struct Record {
    url: String,
    username: String,
    session_token: Secret,
    revival_digest: Secret,
    /// `None` once the renewals are used up.
    renew_after: Option<SystemTime>,
}

#[derive(Deserialize)]
struct LoginReply {
    session_token: Secret,
    revival_digest: Secret,
    expires_at: String,
    renewals_left: u32,
}

impl SavedSession {
    /// Makes the folder, so that a login which could not be saved is not attempted.
    pub fn prepare(server: &Server) -> Result<Self, Error> {
        let session = Self::locate(server).ok_or(Error::NoHome)?;
        DirBuilder::new().recursive(true).mode(0o700).create(&session.folder).map_err(|cause| session.failed(cause))?;
        Ok(session)
    }

    pub(super) fn existing(server: &Server) -> Result<Self, Error> {
        let session = Self::locate(server).filter(|session| !matches!(session.path.try_exists(), Ok(false)));
        session.ok_or_else(|| Error::NotLoggedIn(server.url().to_owned()))
    }

    /// Saves the reply to a login, and ends the session that it takes the place of, which nobody could use or end.
    pub async fn begin(&self, server: &Server, username: &str, reply: &Value) -> Result<(), Error> {
        let lock = self.lock().await?;
        let previous = self.load();
        self.save(server, username, reply)?;
        drop(lock);
        if let Ok(previous) = previous
            && let Err(error) = server.post(&["admin", "logout"], &json!({}), Some(&previous.session_token)).await
            && !error.is(StatusCode::UNAUTHORIZED)
        {
            let problem =
                format_args!("the previous session may be live, see `quorate operators sessions list`: {error}");
            console::complain("warning", problem);
        }
        Ok(())
    }

    pub async fn forget(&self) -> Result<(), Error> {
        let _lock = self.lock().await?;
        fs::remove_file(&self.path).map_err(|cause| self.failed(cause))
    }

    pub fn username(&self) -> Result<String, Error> {
        Ok(self.load()?.username)
    }

    /// The session's token, renewed first if it is in the last third of its life.
    pub(super) async fn token(&self, server: &Server) -> Result<Secret, Error> {
        let _lock = self.lock().await?;
        let record = self.load()?;
        if record.renew_after.is_none_or(|due| SystemTime::now() < due) {
            return Ok(record.session_token);
        }
        let request = json!({ "revival_digest": record.revival_digest });
        match server.post(&["admin", "refresh"], &request, Some(&record.session_token)).await {
            Ok(reply) => self.save(server, &record.username, &reply),
            Err(error) if error.is(StatusCode::UNAUTHORIZED) => Err(Error::SessionRefused(Box::new(error))),
            // The token may well be good, and the command may be the one that mends the cluster.
            Err(error @ Error::Refused { .. }) => {
                console::complain("warning", format_args!("the session was not renewed: {error}"));
                Ok(record.session_token)
            }
            Err(error) => Err(error),
        }
    }

    fn locate(server: &Server) -> Option<Self> {
        // The XDG specification has a relative path ignored.
        let configured = std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
        let folder = configured.or_else(|| Some(std::env::home_dir()?.join(".config")))?.join("quorate");
        let name = hex::encode(&digest(&SHA256, server.url().as_bytes()).as_ref()[..16]);
        let path = folder.join(format!("session-{name}.json"));
        Some(Self { url: server.url().to_owned(), folder, path, lock_timeout: server.timeout })
    }

    fn load(&self) -> Result<Record, Error> {
        let record = serde_json::from_str::<Record>(&text_file::read(&self.path)?).ok();
        let unusable = || self.failed(io::Error::other("it is damaged, or for another URL; run `quorate login`"));
        record.filter(|record| record.url == self.url).ok_or_else(unusable)
    }

    fn save(&self, server: &Server, username: &str, reply: &Value) -> Result<Secret, Error> {
        let login = LoginReply::deserialize(reply).map_err(|_| server.strange())?;
        let expiry = humantime::parse_rfc3339(&login.expires_at).map_err(|_| server.strange())?;
        // With a clock so far ahead that the session looks over, every command would spend a renewal.
        let life = expiry.duration_since(SystemTime::now()).ok().filter(|_| login.renewals_left > 0);
        let record = Record {
            url: self.url.clone(),
            username: username.to_owned(),
            session_token: login.session_token,
            revival_digest: login.revival_digest,
            renew_after: life.map(|life| expiry - life / 3),
        };
        let replace = || -> io::Result<()> {
            // A temporary file has mode 0600 from its start.
            let mut file = NamedTempFile::new_in(&self.folder)?;
            serde_json::to_writer(&mut file, &record)?;
            file.as_file().sync_all()?;
            file.persist(&self.path)?;
            Ok(())
        };
        replace().map_err(|cause| self.failed(cause))?;
        Ok(record.session_token)
    }

    /// On a file of its own, because the session's is replaced.
    async fn lock(&self) -> Result<File, Error> {
        let lock = File::create(self.path.with_extension("lock")).map_err(|cause| self.failed(cause))?;
        let started = Instant::now();
        loop {
            match lock.try_lock() {
                Ok(()) => return Ok(lock),
                Err(TryLockError::Error(cause)) => return Err(self.failed(cause)),
                Err(_) if started.elapsed() < self.lock_timeout => tokio::time::sleep(LOCK_POLL).await,
                Err(_) => return Err(self.failed(io::Error::other("another command is holding it"))),
            }
        }
    }

    fn failed(&self, cause: io::Error) -> Error {
        Error::SessionFile { path: self.path.clone(), cause }
    }
}
