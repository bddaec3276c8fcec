//! Asking every member about what only it knows. Questions and answers are opaque here.

use std::sync::OnceLock;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{BoxFuture, join_all};
use quorate_proto::peer::Question;
use quorate_storage::types::RaftId;

use crate::node::Core;
use crate::transport::Lane;
use crate::{Machine, Node};

type Answering = Box<dyn Fn(Bytes) -> BoxFuture<'static, Option<Bytes>> + Send + Sync>;

#[derive(Default)]
pub(crate) struct Answerer(OnceLock<Answering>);

impl<M: Machine> Node<M> {
    /// Sets how this node answers. Only the first call counts.
    pub fn answer_with(&self, answer: impl Fn(Bytes) -> BoxFuture<'static, Option<Bytes>> + Send + Sync + 'static) {
        self.0.answerer.0.get_or_init(|| Box::new(answer));
    }

    /// Each member's name, with its answer if that came in time.
    pub async fn ask_all(&self, question: Bytes, patience: Duration) -> Vec<(String, Option<Bytes>)> {
        let membership = self.0.topology().membership;
        let asked = membership.nodes().map(|(id, member)| {
            let answer = tokio::time::timeout(patience, self.0.ask(*id, question.clone()));
            async move { (member.name.clone(), answer.await.ok().flatten()) }
        });
        join_all(asked).await
    }
}

impl<M: Machine> Core<M> {
    pub async fn answer_question(&self, question: Bytes) -> Option<Bytes> {
        self.answerer.0.get()?(question).await
    }

    async fn ask(&self, member: RaftId, content: Bytes) -> Option<Bytes> {
        if member == self.id {
            return self.answer_question(content).await;
        }
        let link = self.links.to(member);
        // An answer can be long, and must hold up no heartbeat or entry.
        Some(link.client(Lane::Snapshot).ok()?.ask(link.request(Question { content })).await.ok()?.into_inner().content)
    }
}
