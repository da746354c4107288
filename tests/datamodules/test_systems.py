from permsvar.core.runtime import Observer
from permsvar.datamodules.systems import SystemsDataModule


def test_each_network_sees_every_system_once_an_epoch_in_an_order_of_its_own(tmp_path):
    data = SystemsDataModule(tmp_path, systems=12, networks=2, seed=0, observer=Observer())
    data.prepare_data()
    data.setup()
    steps = list(data.train_dataloader())
    first, second = ([system.numpy().tobytes() for step in steps for system in step[k]] for k in range(2))
    held_out = {system.numpy().tobytes() for batch in data.val_dataloader() for system in batch}
    assert first != second
    assert sorted(first) == sorted(second)
    assert len(first) == len(set(first) - held_out) == 11
