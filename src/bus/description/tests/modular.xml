<?xml version="1.0" encoding="utf-8"?>
<!-- A made-up drive with two axes, whose PDOs are in modules. -->
<EtherCATInfo xmlns="urn:example">
  <Vendor><Id>4660</Id></Vendor>
  <Descriptions>
    <Devices>
      <Device>
        <Type ProductCode="#x403" RevisionNo="1">Twin</Type>
        <Sm DefaultSize="128" StartAddress="#x1000" ControlByte="#x26" Enable="1">MBoxOut</Sm>
        <Sm DefaultSize="128" StartAddress="#x1080" ControlByte="#x22" Enable="1">MBoxIn</Sm>
        <Sm StartAddress="#x1100" ControlByte="#x64" Enable="1">Outputs</Sm>
        <Sm StartAddress="#x1400" ControlByte="#x20" Enable="1">Inputs</Sm>
        <Mailbox><CoE PdoAssign="1"/></Mailbox>
        <Slots SlotPdoIncrement="16" SlotGroupIndexIncrement="#x800" DownloadModuleIdentList="true">
          <Slot MinInstances="1" MaxInstances="1" SlotGroup="0"><Name>A</Name><ModuleIdent>#x10</ModuleIdent><ModuleIdent Default="1">#x20</ModuleIdent></Slot>
          <Slot MinInstances="1" MaxInstances="1" SlotGroup="1"><Name>B</Name><ModuleClass><Class>Axis</Class></ModuleClass></Slot>
          <Slot MinInstances="0" MaxInstances="1" SlotGroup="1"><Name>Option</Name><ModuleIdent>#x20</ModuleIdent></Slot>
        </Slots>
      </Device>
    </Devices>
    <Modules>
      <Module>
        <Type ModuleIdent="#x10" ModuleClass="Axis">Position</Type>
        <RxPdo Fixed="1" Sm="2">
          <Index DependOnSlot="1">#x1600</Index>
          <Entry><Index DependOnSlotGroup="1">#x6040</Index><SubIndex>0</SubIndex><BitLen>16</BitLen></Entry>
          <Entry><Index DependOnSlotGroup="1">#x607A</Index><SubIndex>0</SubIndex><BitLen>32</BitLen></Entry>
        </RxPdo>
        <TxPdo Fixed="1" Sm="3">
          <Index DependOnSlot="1">#x1A00</Index>
          <Entry><Index DependOnSlotGroup="1">#x6041</Index><SubIndex>1</SubIndex><BitLen>16</BitLen></Entry>
          <Entry><Index DependOnSlotGroup="1">#x6064</Index><SubIndex>1</SubIndex><BitLen>32</BitLen></Entry>
        </TxPdo>
        <Mailbox><CoE><InitCmd><Transition>PS</Transition><Index DependOnSlotGroup="1">#x6060</Index><SubIndex>0</SubIndex><Data>08</Data></InitCmd></CoE></Mailbox>
        <Profile><ProfileNo>402</ProfileNo></Profile>
        <DcOpModeName>DC</DcOpModeName>
      </Module>
      <Module>
        <Type ModuleIdent="#x20" ModuleClass="Axis">Velocity</Type>
        <RxPdo Fixed="1" Sm="2">
          <Index DependOnSlot="1">#x1600</Index>
          <Entry><Index DependOnSlotGroup="1">#x6040</Index><SubIndex>0</SubIndex><BitLen>16</BitLen></Entry>
          <Entry><Index DependOnSlotGroup="1">#x60FF</Index><SubIndex>0</SubIndex><BitLen>32</BitLen></Entry>
        </RxPdo>
        <TxPdo Fixed="1" Sm="3">
          <Index DependOnSlot="1">#x1A00</Index>
          <Entry><Index DependOnSlotGroup="1">#x6041</Index><SubIndex>1</SubIndex><BitLen>16</BitLen></Entry>
        </TxPdo>
      </Module>
    </Modules>
  </Descriptions>
</EtherCATInfo>
