//! A loopback proxy for each ordered pair of nodes and from each holder to each node, and the rules that they follow.
//! Rules may overlap.
//!
//! The proxy from `a` to `b` carries the calls that `a` makes, and `b`'s replies to them.

use std::cell::{Cell, RefCell};
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::spawn_local;
use tokio::time::sleep;

use crate::random::Random;

/// The caller, and the node that it calls. Holders are numbered after the nodes.
pub type Link = (usize, usize);
/// Is shown the replies on a link once they have been passed on.
type Tap = Rc<dyn Fn(&[u8])>;

#[derive(Clone, Default)]
pub struct Network(watch::Sender<Vec<Rc<Rule>>>);

pub enum Effect {
    /// Connections are closed, and new ones too.
    Refuse,
    /// Connections are closed at the node's end. The caller hears of it only when the rule is lifted.
    Strand,
    /// Nothing arrives until the rule is lifted, and then it arrives late, as when packets are dropped under TCP.
    Hold { calls: bool, replies: bool },
    /// Each chunk waits for up to twice `least_ms`.
    Delay { least_ms: u64, jitter: RefCell<Random> },
}

struct Rule {
    links: Vec<Link>,
    effect: Effect,
    felt: Cell<bool>,
}

/// Lifts its rule when dropped.
pub struct Imposed {
    network: Network,
    rule: Rc<Rule>,
}

impl Network {
    pub fn impose(&self, links: Vec<Link>, effect: Effect) -> Imposed {
        let rule = Rc::new(Rule { links, effect, felt: Cell::new(false) });
        self.0.send_modify(|rules| rules.push(rule.clone()));
        Imposed { network: self.clone(), rule }
    }

    /// Runs until the trial's tasks are dropped.
    pub fn relay(
        &self,
        link: Link,
        listen: SocketAddr,
        target: SocketAddr,
        tap: impl Fn(&[u8]) + 'static,
    ) -> io::Result<()> {
        let listener = std::net::TcpListener::bind(listen)?;
        listener.set_nonblocking(true)?;
        let (listener, network, tap) = (TcpListener::from_std(listener)?, self.clone(), Rc::new(tap));
        spawn_local(async move {
            loop {
                match listener.accept().await {
                    Ok((caller, _)) => drop(spawn_local(network.clone().connect(link, caller, target, tap.clone()))),
                    Err(_) => sleep(Duration::from_millis(10)).await,
                }
            }
        });
        Ok(())
    }

    async fn connect(self, link: Link, mut caller: TcpStream, target: SocketAddr, tap: Tap) -> io::Result<()> {
        let carry = async {
            let mut callee = TcpStream::connect(target).await?;
            caller.set_nodelay(true)?;
            callee.set_nodelay(true)?;
            let ((calls, to_caller), (replies, to_callee)) = (caller.split(), callee.split());
            tokio::select! {
                ended = self.pump(link, false, calls, to_callee, &|_| ()) => ended,
                ended = self.pump(link, true, replies, to_caller, &*tap) => ended,
            }
        };
        let mut rules = self.0.subscribe();
        let closes = |effect: &Effect| matches!(effect, Effect::Refuse | Effect::Strand);
        tokio::select! {
            biased;
            _ = rules.wait_for(|rules| meets(rules, link, closes)) => {}
            ended = carry => return ended,
        }
        let _ = rules.wait_for(|rules| !meets(rules, link, |effect| matches!(effect, Effect::Strand))).await.map(drop);
        Ok(())
    }

    async fn pump(
        &self,
        link: Link,
        back: bool,
        mut from: ReadHalf<'_>,
        mut to: WriteHalf<'_>,
        tap: &dyn Fn(&[u8]),
    ) -> io::Result<()> {
        let (mut chunk, mut rules) = (vec![0; 64 << 10], self.0.subscribe());
        let holds =
            |effect: &Effect| matches!(*effect, Effect::Hold { calls, replies } if if back { replies } else { calls });
        loop {
            // The end of the stream is held like any other news.
            let length = from.read(&mut chunk).await.unwrap_or(0);
            if let Some(delay) = self.delay(link) {
                sleep(delay).await;
            }
            let _ = rules.wait_for(|rules| !meets(rules, link, holds)).await.map(drop);
            if length == 0 {
                return Ok(());
            }
            to.write_all(&chunk[..length]).await?;
            tap(&chunk[..length]);
        }
    }

    fn delay(&self, link: Link) -> Option<Duration> {
        let rules = self.0.borrow();
        let delays = rules.iter().filter(|rule| rule.links.contains(&link)).filter_map(|rule| {
            let Effect::Delay { least_ms, jitter } = &rule.effect else { return None };
            rule.felt.set(true);
            Some(jitter.borrow_mut().millis(*least_ms..2 * least_ms))
        });
        delays.max()
    }
}

impl Imposed {
    /// Whether any traffic has met the rule.
    pub fn was_felt(&self) -> bool {
        self.rule.felt.get()
    }
}

impl Drop for Imposed {
    fn drop(&mut self) {
        self.network.0.send_modify(|rules| rules.retain(|rule| !Rc::ptr_eq(rule, &self.rule)));
    }
}

pub fn links_among(size: usize, wanted: impl Fn(usize, usize) -> bool) -> Vec<Link> {
    let pairs = (0..size).flat_map(|from| (0..size).map(move |to| (from, to)));
    pairs.filter(|&(from, to)| from != to && wanted(from, to)).collect()
}

/// Whether traffic on `link` meets such a rule, which is then felt.
fn meets(rules: &[Rc<Rule>], link: Link, wanted: impl Fn(&Effect) -> bool) -> bool {
    let met = rules.iter().filter(|rule| wanted(&rule.effect) && rule.links.contains(&link));
    met.fold(false, |_, rule| {
        rule.felt.set(true);
        true
    })
}
