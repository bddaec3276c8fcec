//! The file of `--apply`, which is applied at each start as `quorate apply` would.

use std::error::Error;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::demo::{CLIENT_ID, OPERATOR};
use super::folder::Folder;
use super::layout::Layout;
use crate::cli::admin::{Admin, Server};
use crate::cli::commands::apply::{File, Manner, apply};
use crate::cli::console;
use crate::escape::escaped;

pub struct Configuration {
    path: PathBuf,
    file: File,
}

impl Configuration {
    /// Refuses what can be found wrong without a node: the syntax, and secrets that cannot be read.
    pub fn read(path: &Path) -> Result<Self, Box<dyn Error>> {
        let file = File::read(path)?;
        if file.has_mistakes() { Err(file.complain(&[]).into()) } else { Ok(Self { path: path.to_owned(), file }) }
    }

    pub fn declares_demo(&self) -> bool {
        !self.file.configuration()["tenants"]["default"]["clients"][CLIENT_ID].is_null()
    }

    /// Says what was applied. Nothing is pruned, so the demo client stays.
    pub async fn apply(&self, layout: &Layout, folder: &Folder) -> Result<String, Box<dyn Error>> {
        let (server, path) = (Server::on_loopback(layout.node(0).address)?, escaped(self.path.display()));
        let login = json!({ "username": OPERATOR, "password": folder.admin_password });
        let reply = server.post(&["admin", "login"], &login, None).await;
        let reply = reply.map_err(|error| format!("cannot log in with the folder's admin-password: {error}"))?;
        let token = serde_json::from_value(reply["session_token"].clone()).map_err(|_| server.strange())?;

        let admin = Admin::with_token(server, token);
        let changes = apply(&admin, &self.file, Manner::default()).await;
        if let Err(error) = admin.post(&["admin", "logout"]).await {
            console::complain("warning", format_args!("the session that applied {path} is still open: {error}"));
        }
        // The lines for what the file leaves out speak of --prune, which `dev` does not have.
        let changes = changes?.to_string();
        let lines = changes.lines().filter(|line| !line.starts_with('?'));
        Ok(lines.fold(format!("Applied {path}:"), |text, line| format!("{text}\n  {line}")))
    }
}
