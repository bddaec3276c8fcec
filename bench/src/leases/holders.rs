//! A process of busy holders, as the measurements of revocations drive it.

use quorate_harness::Tokens;
use rustix::process::Signal;

use super::services::{self, HoldersTask};
use super::setup::Setup;
use crate::Error;
use crate::program::Program;

pub struct Holders(Program);

impl Holders {
    /// Returns once each holds a lease, which is then new.
    pub async fn start(count: usize, setup: &Setup<'_>) -> Result<Self, Error> {
        let token = setup.sessions(1).await?.pop().ok_or("no session was opened")?.access_token;
        let command = services::holders(setup, &HoldersTask { count, token });
        let mut program = Program::spawn("the process of holders", command)?;
        program.reply("ready").await?;
        Ok(Self(program))
    }

    /// Returns once every holder has answered for each token from memory.
    pub async fn keep(&mut self, sessions: &[Tokens]) -> Result<(), Error> {
        self.order("keep", sessions).await?;
        self.0.reply("done").await.map(drop)
    }

    /// Fails unless every holder refuses each token as revoked.
    pub async fn refuse(&mut self, sessions: &[Tokens]) -> Result<(), Error> {
        self.order("refuse", sessions).await?;
        self.0.reply("done").await.map(drop)
    }

    pub fn pause(&self) -> Result<(), Error> {
        self.0.pause()
    }

    /// As [`refuse`](Self::refuse). The order is there when they wake, so it races the node's `forget`.
    pub async fn resume_and_refuse(&mut self, sessions: &[Tokens]) -> Result<(), Error> {
        self.order("refuse", sessions).await?;
        self.0.signal(Signal::CONT)?;
        self.0.reply("done").await.map(drop)
    }

    /// Has them release their leases. Gives how many validations kept them busy, and how many of those asked a node.
    pub async fn stop(mut self) -> Result<(usize, usize), Error> {
        self.0.say("stop").await?;
        let result = self.0.reply("result ").await?;
        self.0.end().await?;
        let (validations, asked) = result.split_once(' ').ok_or_else(|| format!("cannot read the result {result}"))?;
        Ok((validations.parse()?, asked.parse()?))
    }

    async fn order(&mut self, word: &str, sessions: &[Tokens]) -> Result<(), Error> {
        let tokens: Vec<_> = sessions.iter().map(|session| session.access_token.as_str()).collect();
        self.0.say(&format!("{word} {}", tokens.join(" "))).await
    }
}
