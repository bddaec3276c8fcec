//! What the actors need of the Quorate that they play against, and how a cluster of processes gives it.

use std::ops::Deref;

use futures_util::future::LocalBoxFuture;
use quorate_harness::{Blueprint, Cluster, Endpoint, Node};

/// One node's public API.
pub trait Server: Deref<Target = Endpoint> {
    fn name(&self) -> &str;

    /// Text that holds every mail that it has sent so far.
    fn mail(&self) -> String;
}

/// Servers that share one state.
pub trait Deployment {
    /// The one that an actor calls until it is told otherwise.
    fn first_server(&self) -> &dyn Server;

    /// Those that are running.
    fn servers(&self) -> Vec<&dyn Server>;

    /// The session token of the operator `admin`.
    fn operator_token(&self) -> LocalBoxFuture<'_, &str>;
}

/// The settings of a deployment that has not started yet.
pub trait Launch: Sized {
    type Deployment: Deployment + 'static;

    /// Adds a flag of `quorate serve`.
    fn flag(self, flag: &str, value: impl ToString) -> Self;

    /// Lets anyone make a tenant, and sends mail to where [`Server::mail`] finds it.
    fn with_onboarding(self) -> Self;

    /// Starts it, and registers [`Credentials::app`](quorate_harness::Credentials::app).
    fn start(self) -> impl Future<Output = Self::Deployment>;

    fn without_rate_limits(self) -> Self {
        self.flag("--sign-in-limit", 0).flag("--callback-limit", 0).flag("--request-limit", 0)
    }

    /// For stories about people: mail is sent, anyone may make a tenant, and nothing is rate-limited.
    fn for_people(self) -> Self {
        self.with_onboarding().without_rate_limits()
    }

    /// For stories about services: servers on loopback may be called, and sign-ins and requests are not limited.
    fn for_services(self) -> Self {
        self.flag("--outbound-allow", "127.0.0.0/8").flag("--sign-in-limit", 0).flag("--request-limit", 0)
    }
}

impl Server for Node {
    fn name(&self) -> &str {
        Node::name(self)
    }

    fn mail(&self) -> String {
        self.log()
    }
}

impl Deployment for Cluster {
    fn first_server(&self) -> &dyn Server {
        self.node(0)
    }

    fn servers(&self) -> Vec<&dyn Server> {
        self.running().map(|node| node as &dyn Server).collect()
    }

    fn operator_token(&self) -> LocalBoxFuture<'_, &str> {
        Box::pin(self.operator())
    }
}

impl Launch for Blueprint {
    type Deployment = Cluster;

    fn flag(self, flag: &str, value: impl ToString) -> Self {
        Blueprint::flag(self, flag, value)
    }

    fn with_onboarding(self) -> Self {
        self.switch("--onboarding").switch("--print-mail")
    }

    async fn start(self) -> Cluster {
        Blueprint::start(self).await
    }
}
