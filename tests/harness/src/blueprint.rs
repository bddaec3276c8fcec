//! The description of a cluster that does not exist yet.

use std::path::PathBuf;

use crate::Cluster;
use crate::node::Settings;

/// The `--issuer` of every node. Nothing is ever sent to it.
pub const ISSUER: &str = "https://quorate.test";

/// The password of the operator `admin`.
pub const OPERATOR_PASSWORD: &str = "password-of-the-first-operator-51c2";

#[derive(Debug, Clone)]
#[must_use = "a blueprint does nothing until it is started or laid out"]
pub struct Blueprint {
    pub(crate) binary: PathBuf,
    pub(crate) size: usize,
    pub(crate) proxied: bool,
    pub(crate) proxied_by_link: bool,
    pub(crate) settings: Settings,
}

impl Blueprint {
    /// `size` nodes, named `n1` onwards, that run the `quorate` binary at `binary`.
    pub fn new(binary: impl Into<PathBuf>, size: usize) -> Self {
        Self { binary: binary.into(), size, proxied: false, proxied_by_link: false, settings: Settings::default() }
            .flag("--issuer", ISSUER)
            // No test depends on how full this machine's disk is.
            .flag("--disk-degraded-percent", 101)
            .flag("--disk-unhealthy-percent", 101)
            .env("QUORATE_BOOTSTRAP_PASSWORD", OPERATOR_PASSWORD)
    }

    /// Gives every node a flag.
    pub fn flag(mut self, flag: &str, value: impl ToString) -> Self {
        self.settings.flags.insert(flag.to_owned(), Some(value.to_string()));
        self
    }

    /// Gives every node a flag that takes no value.
    pub fn switch(mut self, flag: &str) -> Self {
        self.settings.flags.insert(flag.to_owned(), None);
        self
    }

    /// Gives every node an environment variable.
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.settings.env.insert(name.to_owned(), value.to_owned());
        self
    }

    /// Puts a proxy in front of each peer listener, so that links can be cut.
    pub fn proxied(mut self) -> Self {
        self.proxied = true;
        self
    }

    /// Gives each founder a proxy of its own for each other one: see [`Cluster::link`].
    pub fn proxied_by_link(mut self) -> Self {
        self.proxied_by_link = true;
        self
    }

    /// Reserves ports and makes the secret but starts nothing, for a story about booting.
    pub fn lay_out(self) -> Cluster {
        Cluster::new(self)
    }

    /// Starts every node, waits until all are ready, and registers [`Credentials::app`](crate::Credentials::app).
    pub async fn start(self) -> Cluster {
        let cluster = self.lay_out();
        cluster.start_all().await;
        cluster.register_app().await;
        cluster
    }
}
