//! Partitions, lost and late replies, and slow links. Clients can still reach every node.

use std::cell::RefCell;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::{Blow, Role, Struck};
use crate::cluster::{Effect, Load, links_among, until};
use crate::schedule::Timing;

impl Blow<'_> {
    pub(super) async fn isolate_leader(&mut self) -> Struck {
        let Some(leader) = self.find(Role::Leader).await else { return Ok(None) };
        self.sever(self.links(|from, to| from == leader.index || to == leader.index), leader.name.clone()).await
    }

    /// One follower of three nodes; of five, a follower and the node after it, which may lead.
    pub(super) async fn isolate_minority(&mut self) -> Struck {
        let Some(first) = self.find(Role::Follower).await else { return Ok(None) };
        let nodes = &self.cluster().nodes;
        let minority: Vec<_> = (0..nodes.len() / 2).map(|step| (first.index + step) % nodes.len()).collect();
        let names: Vec<_> = minority.iter().map(|index| nodes[*index].name.as_str()).collect();
        self.sever(self.links(|from, to| minority.contains(&from) != minority.contains(&to)), names.join(" and ")).await
    }

    /// Two sides that cannot meet, and one node that both can reach.
    pub(super) async fn bridge(&mut self) -> Struck {
        let Some(bridge) = self.find(Role::Any).await else { return Ok(None) };
        let size = self.cluster().nodes.len();
        let side = |node: usize| (node + size - bridge.index) % size <= size / 2;
        let links = self.links(|from, to| from != bridge.index && to != bridge.index && side(from) != side(to));
        self.sever(links, format!("through {}", bridge.name)).await
    }

    /// Either calls fail in one direction while those in the other are answered, or no byte at all goes that way.
    pub(super) async fn one_way(&mut self) -> Struck {
        let Some(node) = self.find(Role::Any).await else { return Ok(None) };
        let (mut blocked, mut opposite) =
            (self.links(|from, _| from == node.index), self.links(|_, to| to == node.index));
        let mut direction = "from";
        if self.random.percent(50) {
            (blocked, opposite, direction) = (opposite, blocked, "to");
        }
        if self.random.percent(50) {
            return self.sever(blocked, format!("calls {direction} {}", node.name)).await;
        }
        let _replies = self.cluster().network.impose(opposite, Effect::Hold { calls: false, replies: true });
        self.impose(blocked, Effect::Hold { calls: true, replies: false }, format!("bytes {direction} {}", node.name))
            .await
    }

    /// The leader carries out what it is sent, but the connections break before it can say so.
    pub(super) async fn lose_replies(&mut self) -> Struck {
        let Some(leader) = self.find(Role::Leader).await else { return Ok(None) };
        let (cluster, links) = (self.cluster(), self.links(|_, to| to == leader.index));
        let from = cluster.now();
        let held = cluster.network.impose(links.clone(), Effect::Hold { calls: false, replies: true });
        sleep(self.lasts / 8).await;
        let _broken = cluster.network.impose(links, Effect::Refuse);
        sleep(Duration::from_millis(10)).await;
        Ok(held.was_felt().then(|| (from, format!("of {}", leader.name))))
    }

    /// The leader hears nothing of the writes that it has sent, and is replaced. Once its successor has had time to
    /// revoke, the old replies reach it link by link, while it can still learn nothing newer.
    ///
    /// Its clients stay away until just before that. Readers share rounds, so those who had long been waiting would use
    /// up the one that a stale reply can settle, and their answers would not be too old for them.
    pub(super) async fn release_replies_late(&mut self) -> Struck {
        let Some(leader) = self.claim(Role::Leader).await else { return Ok(None) };
        let cluster = self.cluster();
        let hold = |links, calls: bool| cluster.network.impose(links, Effect::Hold { calls, replies: !calls });
        // A connection that is silent for longer may be given up, and what it held with it.
        let longest = Duration::from_millis(if self.injector.schedule.timing == Timing::Wan { 5700 } else { 2700 });
        let (from, latest) = (cluster.now(), Instant::now() + longest);

        leader.load.send_replace(Load::Nothing);
        sleep(Duration::from_millis(50)).await;
        let mut replies: Vec<_> =
            self.links(|from, _| from == leader.index).into_iter().map(|link| hold(vec![link], false)).collect();
        sleep(self.random.millis(60..160)).await;
        let _cut_off = hold(self.links(|from, to| from == leader.index || to == leader.index), true);

        let succeeded = async || cluster.leader().filter(|other| other.index != leader.index);
        let Some(successor) = until(longest, succeeded).await else { return Ok(None) };
        sleep_until(latest.min(Instant::now() + self.injector.schedule.lease + self.random.millis(200..600))).await;
        leader.load.send_replace(Load::Validations);
        sleep(Duration::from_millis(20)).await;
        let felt = replies.iter().all(|rule| rule.was_felt());
        while !replies.is_empty() {
            drop(replies.swap_remove(self.random.below(replies.len())));
            sleep(self.random.millis(5..30)).await;
        }
        sleep(Duration::from_millis(100)).await;
        Ok(felt.then(|| (from, format!("to {}, after {} took over", leader.name, successor.name))))
    }

    pub(super) async fn slow_member(&mut self) -> Struck {
        let Some(node) = self.find(Role::Follower).await else { return Ok(None) };
        let (links, jitter) =
            (self.links(|from, to| from == node.index || to == node.index), self.random.fork().into());
        self.lasts *= 2;
        self.impose(links, Effect::Delay { least_ms: 75, jitter }, format!("75 to 150 ms at {}", node.name)).await
    }

    pub(super) async fn delay(&mut self) -> Struck {
        let Some(node) = self.find(Role::Any).await else { return Ok(None) };
        let (everywhere, least_ms) = (self.random.percent(30), 2 + self.random.below(25) as u64);
        let links = self.links(|from, to| everywhere || from == node.index || to == node.index);
        let detail = format!("{least_ms} to {} ms at {}", 2 * least_ms, if everywhere { "all" } else { &node.name });
        let jitter = RefCell::new(self.random.fork());
        self.impose(links, Effect::Delay { least_ms, jitter }, detail).await
    }

    fn links(&self, wanted: impl Fn(usize, usize) -> bool) -> Vec<(usize, usize)> {
        links_among(self.cluster().nodes.len(), wanted)
    }

    async fn sever(&mut self, links: Vec<(usize, usize)>, detail: String) -> Struck {
        if self.random.percent(50) {
            self.impose(links, Effect::Refuse, format!("{detail}, refused")).await
        } else {
            self.impose(links, Effect::Hold { calls: true, replies: true }, format!("{detail}, silent")).await
        }
    }

    pub(super) async fn impose(&self, links: Vec<(usize, usize)>, effect: Effect, detail: String) -> Struck {
        let (from, rule) = (self.cluster().now(), self.cluster().network.impose(links, effect));
        self.hold().await;
        Ok(rule.was_felt().then_some((from, detail)))
    }
}
