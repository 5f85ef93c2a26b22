"""How these archives were made: `python write.py COMMIT.tar.xz`, with a checkout of that commit on the path.

Each holds what a user of that release could have stored, and in `expected.pickle` what the release went on to play and
score with it. The tests measure today's code by the same functions, which use public names only.
"""

import copy
import os
import pickle
import re
import runpy
import sys
import tarfile
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import VecNormalize

import ofdma_agents
import ofdma_agents.sb3
import ofdma_gym
from ofdma_agents import RecordRegret, VectorRecordRegret, evaluate, make_agent, solvers

TINY = {"n_subchannels": 3, "n_users": 2}
SEQUENTIAL = ("Budget", "Fair", "Feedback", "Traffic", "XR")
HOMES = {  # the agents that are tried on each ID. The first is the one in its other samples.
    "": "dsra exact-dsra equal-power estimate-as-truth fp-rus random generalist",
    "Shared": "csra",
    "Budget": "power-price",
    "Fair": "gradient-dsra round-robin proportional-fair",
    "Cells": "wmmse coordinated reuse-3 random",
    "Cells7": "wmmse",
    "Feedback": "olla thompson particle-dsra",
    "Traffic": "m-lwdf max-rate max-weight lookahead dsra equal-power",
    "XR": "edf srpt",
}
BENCHMARK = "benchmark OFDMA-SRA-Small-v0 OFDMA-SRA-Fair-v0 --seeds 1 --steps 64 --slots 100 --out results --only dsra"


def id_of(name):
    return f"OFDMA-SRA-{name}-v0".replace("--", "-")


def small(name):
    """Keywords under which an episode has few slots."""
    length = {"horizon" if name in SEQUENTIAL else "max_episode_steps": 4}
    own = {"Pricing": {"n_users": 16}, "Traffic": {"n_users": 4, "load": 3}, "XR": {"horizon": 8}}
    return TINY | length | own.get(name, {})


def make(name, n_envs=None, **keywords):
    keywords = small(name) | keywords
    return gym.make_vec(id_of(name), n_envs, **keywords) if n_envs else gym.make(id_of(name), **keywords)


def numbers(*parts):
    """All the numbers in some arrays and dicts, as one row."""
    rows = [numbers(*map(one.get, sorted(one))) if isinstance(one, dict) else np.ravel(one) for one in parts]
    return np.concatenate([[], *rows])


def played(env, agent, observation, n_steps=8):
    """The last observation, and all that the steps returned. A list of actions can stand for the agent."""
    row = []
    for _ in range(n_steps):
        action = agent.pop() if isinstance(agent, list) else agent.predict(observation)[0]
        observation, reward, *ends, info = env.step(action)
        asked = info.keys() & {"expected_utility", "regret", "user_goodput"} if isinstance(info, dict) else ()
        row.append(numbers(observation, reward, *ends, {name: info[name] for name in asked}))
        if not hasattr(env, "num_envs") and numbers(*ends).any():
            observation = env.reset()[0]
    return observation, np.concatenate(row)


def scored(env, agent, **keywords):
    # One episode, since the first release scored past `max_episode_steps`. The bound of Cells is slow.
    slots = 1 if "Cells" in str(env) else 4
    report = evaluate(env, {"it": agent}, slots=slots, trust_zip=True, **keywords)
    return np.array([report.agents["it"].utility, report.agents["it"].realized_goodput, report.bound or 0])


def measure(path):
    """What a sample goes on to do. The folder that it is in says how to open it."""
    kind, name = Path(path).parts
    if kind == "episodes":
        return played(*pickle.loads(Path(path).read_bytes()))[1]
    if kind == "scored":
        return scored(*pickle.loads(Path(path).read_bytes()))
    if kind in ("runs", "zips"):
        home = name.split("_")[0]
        mode = "multidiscrete" if name.endswith("_multidiscrete") else "box"
        return scored(id_of(home), path, action_mode=mode, **small(home))
    slot, solution, plan, report = pickle.loads(Path(path).read_bytes())
    ((agent, score),) = report.agents.items()
    assert f"{score.utility:.5g}" in str(report) and report.as_dict()["agents"][agent]["regret"] == score.regret
    figures = slot.expected_utility(solution.allocation), solution.upper_bound, plan.value, report.bound
    return numbers(*figures, plan.schedules[0][0].power, score.utility, score.intervals["regret"])


def store(path, *objects):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes(pickle.dumps(objects, protocol=4))


def episode(title, env, agent=None, is_scored=False, **pending):
    """Store an env two slots into an episode, with its agent, or with random actions."""
    first = env.reset() if isinstance(env, sb3.common.vec_env.VecEnv) else env.reset(seed=0)[0]
    if hasattr(env, "possible_agents"):
        space = gym.spaces.Dict({cell: env.action_space(cell) for cell in env.agents})
    else:
        space = env.action_space
        if isinstance(env, sb3.common.vec_env.VecEnv):
            space = gym.vector.utils.batch_space(space, env.num_envs)
    space.seed(0)
    player = make_agent(agent, env) if agent else [space.sample() for _ in range(10)]
    observation, _ = played(env, player, first, 2)
    if pending:
        env.unwrapped.configure(**pending)
    store(f"episodes/{title}", env, player, observation)
    if is_scored:
        store(f"scored/{title}", env, player)


def write_envs(names):
    for name in names:
        agents = [one for one in HOMES.get(name, "dsra").split() if one in ofdma_agents.AGENT_NAMES]
        for agent in [*agents, "pretrained"]:
            episode(f"{name}_{agent}", make(name), agent, is_scored=agent == agents[0] and name != "Cells7")
        episode(f"{name}_vector", make(name, 2), agents[0])
    np.save("h.npy", np.random.default_rng(0).normal(size=(60, 3, 4)).view(complex))
    episode("trace", make("", trace="h.npy", trace_span="test"), "dsra", is_scored=True)
    episode("trace_vector", make("Fair", 2, trace="h.npy"), "gradient-dsra")
    for name in {"", "Budget", "Fair", "Cells", "Feedback", "Traffic"} & {*names}:
        episode(f"{name}_regret", RecordRegret(make(name)))
        episode(f"{name}_vector_regret", VectorRecordRegret(make(name, 2)))
        episode(f"{name}_ack", make(name, reward="ack", action_mode="multidiscrete"))
    envs = ofdma_agents.sb3.OFDMAVecEnv(id_of("Fair"), 2, **small("Fair"))
    envs.seed(0)
    episode("vec_env", envs)
    env = make("")
    env.reset(seed=0)
    slot = env.unwrapped.slot
    report = evaluate(make("Traffic" if "Traffic" in names else "Fair"), "dsra", slots=12)
    store("results_of/solvers", slot, solvers.dsra(slot), solvers.budget_plan([slot] * 2, 40), report)


def write_later_envs():
    """What the second release added."""
    from ofdma_agents.wrappers import SubchannelVectorEnv, WeightActions
    from ofdma_gym.wrappers import StructuredAction, StructuredObservation

    for name in ("", "Budget", "Fair", "Cells", "Feedback", "Traffic"):
        agent = HOMES[name].split()[0]
        episode(f"{name}_pending", make(name, info=["user_goodput"]), agent, is_scored=True, snr_db=3)
        episode(f"{name}_vector_pending", make(name, 2), snr_db=3)
    for name in ("", "Budget", "Fair", "Traffic"):
        episode(f"{name}_weights", WeightActions(RecordRegret(make(name))))
        episode(f"{name}_structured", StructuredAction(StructuredObservation(make(name, sharing=True))))
        episode(f"{name}_subchannels", SubchannelVectorEnv(id_of(name), 2, **small(name)))
    for name, rewards in (("Cells", "own"), ("Cells7", "team")):
        episode(f"{name}_parallel", ofdma_gym.parallel_env(id_of(name), rewards=rewards, **small(name)))
    for title, keywords in {"delay": {"feedback_delay": 3}, "pilots": {"csi_delay": 2}}.items():
        for agent in ("olla", "particle-dsra"):
            episode(f"Feedback_{title}_{agent}", make("Feedback", horizon=6, **keywords), agent, is_scored=True)
        episode(f"Feedback_{title}_vector", make("Feedback", 2, horizon=6, **keywords))
    episode("moving", make("Fair", speed_kmh=30, csi_delay=2), "proportional-fair", is_scored=True)
    episode(
        "Traffic_trace",
        make("Traffic", trace="h.npy", trace_span="test", n_users=2, traffic="voice"),
        "edf",
        is_scored=True,
    )

    manual = (Path(ofdma_gym.__file__).parent.parent / "docs/code.md").read_text()
    Path("freshness.py").write_text(re.search("'''(.*?)'''", manual, re.DOTALL)[1])
    own = {"task": "freshness:Freshness", "oldest": 10, "horizon": 4, "max_episode_steps": -1}
    episode("own_task", make("Small", **own), "fp-rus", is_scored=True)
    episode("own_task_vector", make("Small", 2, **own), oldest=5)


def run(words):
    sys.argv[1:] = words.split()
    try:
        runpy.run_module("ofdma_experiments", run_name="__main__")
    except SystemExit as ending:
        assert not ending.code


def train(title, options):
    home = title.split("_")[0]
    sets = " ".join(f"--set {name}={value}" for name, value in small(home).items() if name != "max_episode_steps")
    if "mlp" in options:
        options += ' --hyper policy_kwargs={"net_arch":[4]}' + " --hyper use_rms_prop=false" * ("a2c" in options)
    run(f"train {id_of(home)} {options} {sets} --steps 128 --hyper n_envs=4 --out runs/{title}")
    Path(f"runs/{title}/learning_curve.png").unlink(missing_ok=True)


def save(title, algorithm, policy, env, **options):
    algorithm(policy, env, seed=0, **copy.deepcopy(options)).save(f"zips/{title}.zip")


def write_models(is_later):
    for algorithm in ("ppo", "a2c", "sac", "td3"):
        train(f"Small_mlp-{algorithm}", f"--policy mlp --algo {algorithm}")
    train("Fair_shared-a2c", "--policy shared --algo a2c")
    train("Small_multidiscrete", "--policy mlp --algo a2c --set action_mode=multidiscrete")
    narrow = {"policy_kwargs": {"net_arch": [4]}}
    save("Small_mlp", sb3.PPO, "MlpPolicy", make("Small"), **narrow)
    save("Fair_shared", sb3.A2C, ofdma_agents.sb3.SharedPolicy, make("Fair"), policy_kwargs={"width": 4})
    if not is_later:
        return
    from ofdma_agents.wrappers import WeightActions
    from ofdma_gym.wrappers import StructuredObservation

    for algorithm in ("ppo", "a2c", "dqn", "sac"):
        train(f"Small_subchannels-{algorithm}", f"--through subchannels --policy mlp --algo {algorithm}")
    train("Budget_weights-ppo", "--through weights --policy mlp --algo ppo")
    train("Traffic_weights-sac", "--through weights --policy mlp --algo sac")
    for name in ("Small", "Fair", "Cells", "Feedback", "Traffic", "generalist"):
        source, home = ("generalist", "Small") if name == "generalist" else ("pretrained", name)
        keywords = {key: value for key, value in small(home).items() if key != "max_episode_steps"}
        # A falling learning rate would be pickled as bytecode, which only one version of Python reads.
        model = ofdma_agents.sb3.load_model(source, id_of(home), keywords=keywords, n_envs=4, decay=False)
        model.learn(16).save(f"zips/{home}_{source}.zip")
    for actions, algorithm in (("multidiscrete", sb3.PPO), ("discrete", sb3.DQN), ("box", sb3.SAC)):
        envs = ofdma_agents.sb3.SubchannelVecEnv(id_of("Fair"), 1, actions, **small("Fair"))
        options = narrow if algorithm is sb3.PPO else narrow | {"buffer_size": 9}
        save(f"Fair_subchannels-{actions}", algorithm, "MlpPolicy", envs, **options)
    one_cell, cells = gym.Env(), ofdma_gym.parallel_env(id_of("Cells"), **TINY)
    one_cell.observation_space, one_cell.action_space = cells.observation_space("cell_0"), cells.action_space("cell_0")
    save("Cells_per-cell", sb3.PPO, "MlpPolicy", one_cell, **narrow)
    for title, env, policy in (
        ("weights", WeightActions(make("Fair")), "MlpPolicy"),
        ("structured", StructuredObservation(make("Fair")), "MultiInputPolicy"),
    ):
        save(f"wrapped_{title}", sb3.PPO, policy, env, **narrow)
        Path(f"zips/wrapped_{title}.zip").rename(f"{title}.zip")
        store(f"scored/{title}_zip", env, f"{title}.zip")
    envs = VecNormalize(ofdma_agents.sb3.OFDMAVecEnv(id_of("Small"), 2, **TINY))
    sb3.A2C("MlpPolicy", envs, seed=0, **narrow).learn(20).save("model_20_steps.zip")
    envs.save("model_vecnormalize_20_steps.pkl")
    store("scored/normalized_zip", make("Small"), "model_20_steps.zip")


if __name__ == "__main__":
    archive, is_later = Path(sys.argv[1]).resolve(), id_of("Cells") in ofdma_gym.ENV_IDS
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        sys.path.insert(0, folder)
        write_envs([env_id.removeprefix("OFDMA-SRA-").removesuffix("v0").rstrip("-") for env_id in ofdma_gym.ENV_IDS])
        if is_later:
            write_later_envs()
        write_models(is_later)
        command = BENCHMARK + " --only shared-ppo" + " --only priced-relabel --only forecast-relabel" * is_later
        run(command)
        kinds = ("episodes", "scored", "results_of", "runs", "zips")
        samples = {path.as_posix(): measure(path.as_posix()) for kind in kinds for path in sorted(Path(kind).iterdir())}
        checkout = Path(ofdma_gym.__file__).parent.parent  # an editable install would supply any module that it lacks
        ours = [module for name, module in sys.modules.items() if name.startswith("ofdma_")]
        assert all(Path(getattr(one, "__file__", None) or checkout).is_relative_to(checkout) for one in ours)
        Path("expected.pickle").write_bytes(pickle.dumps({"samples": samples, "benchmark": command}, protocol=4))
        with tarfile.open(archive, "w:xz") as file:
            for path in sorted(Path().rglob("*")):
                if path.is_file() and path.suffix not in (".png", ".pyc"):
                    file.add(path)
