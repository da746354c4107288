commands:
- permsvar inspect plant.xlsx
- permsvar discover plant.xlsx
- python train.py --config configs/causalriver.yaml
- python train.py --config configs/causalriver.yaml --model.method paper
- permsvar ui
- permsvar train --config synthetic --model.method varlingam
- permsvar benchmark --data synthetic --methods refined pcgce tsfci --seeds 0 1 2 --output outputs/first
- permsvar benchmark --subgraphs 5 --samples 200 --output outputs/rivers --methods var refined
- permsvar train --config synthetic --trainer.devices 2
- permsvar inspect iceland.csv
- permsvar discover iceland.csv --tiers prec,temp --tiers flow_vat,flow_jok --output iceland
- permsvar train --config synthetic
- permsvar train --config synthetic --model.method paper --data.max_lag 2 --seed_everything 1
- permsvar ui
- python train.py --config configs/scorer.yaml --output outputs/scorer
- permsvar train --config synthetic --model.method paper --model.squared_error sum --model.l1_on masked --model.temperature_start 0.01 --model.temperature_end 0.01 --model.hard_order argmax --model.summary
  signed
- permsvar sweep --config synthetic --grid model.sparsity=0.5,1,2 --grid seed_everything=0,1
- permsvar inspect plant.xlsx
- permsvar discover plant.xlsx
- permsvar discover plant.xlsx --exogenous rain --forbid level,pump,0 --require pump,flow --signs pump,flow,+
python:
  README.md:
  - |
    from permsvar import PermSVAR

    graph = PermSVAR().fit(frame).graph_  # a DataFrame with a row per time
    print(graph.edges)  # cause, effect, lag, weight, interval, probability
  baselines.md:
  - |
    import numpy as np

    from permsvar.baselines.common import standardised_windows
    from permsvar.graph.estimate import Estimate
    from permsvar.problem import Problem


    def fit_crosscorr(problem: Problem) -> Estimate:
        windows = standardised_windows(problem)  # (window, lag, variable)
        size = np.abs(np.einsum("ne,nlc->lec", windows[:, 0], windows)) / len(windows)  # (lag, effect, cause)
        size[0] = 0  # no same-step edges
        return Estimate(selected=size > 0.5, scores=size.max(axis=0))
  example.md:
  - |
    import pandas as pd

    from permsvar import PermSVAR

    frame = pd.read_csv("iceland.csv")
    graph = PermSVAR(tiers=[["prec", "temp"], ["flow_vat", "flow_jok"]]).fit(frame).graph_
    print(graph.impulse_response("temp", horizon=2))
  lightning.md:
  - |
    from lightning.pytorch import Trainer

    from permsvar.datamodules import SyntheticDataModule
    from permsvar.models import SmoothSVARModule

    module = SmoothSVARModule()  # its sizes come from the data
    trainer = Trainer(max_steps=200)
    trainer.fit(module, datamodule=SyntheticDataModule(n_vars=6))  # or TableDataModule(path="plant.csv", max_lag=3)
    print(module.graph().order)

    again = SmoothSVARModule.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    print(again.graph().edges)
  nonlinear.md:
  - |
    from permsvar import PermSVAR
    from permsvar.simulation.nonlinear import simulate_nonlinear

    values = simulate_nonlinear(n_vars=8, n_rows=2000).series.values
    graph = PermSVAR(max_lag=3, method="nonlinear").fit(values).graph_
    print(graph.summary.query("selected"))
    print(graph.forecast(5))
  outputs.md:
  - |
    import pandas as pd


    def read_table(path):
        table = pd.read_csv(path, dtype={"cause": str, "effect": str}, keep_default_na=False, na_values=[""])
        return table.replace(r"^'(?='*\s*[-=+@])", "", regex=True)
  python.md:
  - |
    import numpy as np
    import pandas as pd

    from permsvar import PermSVAR

    rain, noise, gate = np.random.default_rng(0).exponential(size=(3, 1000))
    frame = pd.DataFrame({"rain": rain, "gate": gate})
    frame["flow"] = 2 * frame["rain"].shift(2) + 0.5 * frame["gate"] + noise

    model = PermSVAR(exogenous=["rain"], signs={("gate", "flow"): "+"}).fit(frame)
    print(model.max_lag_)
    print(model.graph_.edges)
  using-a-graph.md:
  - |
    import numpy as np
    import pandas as pd
    from permsvar import CausalGraph, PermSVAR

    rng = np.random.default_rng(0)
    rain = pd.Series(rng.exponential(size=2000))
    river = 10 + 2 * rain.shift(1) + rng.normal(size=2000)
    power = 3 * river.shift(2) + rng.normal(size=2000)
    frame = pd.DataFrame({"rain": rain, "river": river, "power": power}).dropna()
    graph = PermSVAR(max_lag=2).fit(frame).graph_
  - |
    graph.impulse_response("rain", "power", horizon=5)  # about 6 at step 3
  - |
    graph.total_effects("rain")  # summed over all time
    graph.total_effects(horizon=0)  # within the step, for all pairs
    graph.total_effects("river", hold=True)  # if river were kept one unit higher
  - |
    forecast = graph.forecast(steps=5)  # from the end of the fitted series
    graph.forecast(steps=5, history=frame.head(100))  # from the end of another
    forecast.pivot(index="step", columns="variable", values="value")
  - |
    graph.what_if({"river": 20}, steps=5)  # power rises to about 60 at step 3
    graph.what_if({"rain": [5, 5, 0, 0]}, steps=4)  # one value per step
  - |
    network = graph.to_networkx()
    graph.to_graphml("graph.graphml")
    source = graph.to_dot()
  - |
    graph.save("graph.npz")
    CausalGraph.load("graph.npz").forecast(steps=3)
  your-data.md:
  - |
    import numpy as np
    import pandas as pd
    from permsvar import PermSVAR

    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"rain": rng.exponential(size=500)}, pd.date_range("2024-01-01", periods=500, freq="h"))
    frame["flow"] = 2 * frame["rain"].shift(1) + rng.normal(size=500)
    graph = PermSVAR(max_lag=2).fit(frame).graph_
    print(graph.edges)
    print(graph.notes)
yaml:
  configuration.md:
  - |
    version: 1
    seed_everything: 0
    data:
      name: table
      path: plant.csv
      max_lag: auto
    model:
      sparsity: 2
    knowledge:
      exogenous: [rain]
      forbid: [[outflow, inflow]]
  - |
    data:
      max_lag: 3
    by_method:
      refined:
        data: {resample: 1h, max_lag: 6}
        model: {non_negative: true}
  lightning.md:
  - |
    data: {class_path: my.Plant, init_args: {site: north}, validation: 0.2}   # extends TableDataModule, or another above
    model: {class_path: my.Stiffer, init_args: {stiffness: 2}}                # extends one of the two modules
    trainer:
      max_time: 00:00:10:00      # or any other argument of the Trainer
      logger: {class_path: CSVLogger, init_args: {save_dir: logs}}
      callbacks:
        - {class_path: EarlyStopping, init_args: {monitor: val/loss}}
        - {class_path: my.Callback}
  sweeps.md:
  - |
    version: 1
    config: synthetic            # a bundled config, or a file beside this one
    set:                         # holds in every cell
      data.n_rows: 1000
    grid:                        # one grid, or a list of them
      - model.method: paper
        model.lambda_0+model.lambda_lag: [0.001, 0.002]   # keys joined by + take each value together
      - model.method: refined
        model.sparsity: [1, 2]
