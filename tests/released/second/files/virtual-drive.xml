<?xml version="1.0" encoding="UTF-8"?>
<!-- A small ESI file for stillpoint's own virtual drive, to rehearse commissioning with. -->
<EtherCATInfo Version="1.6">
  <Vendor><Id>0</Id><Name>stillpoint</Name></Vendor>
  <Descriptions>
    <Groups><Group><Type>Drives</Type><Name>Drives</Name></Group></Groups>
    <Devices>
      <Device Physics="YY">
        <Type ProductCode="#x402" RevisionNo="1">stillpoint-drive</Type>
        <Name>stillpoint-drive</Name>
        <GroupType>Drives</GroupType>
        <Profile><ProfileNo>402</ProfileNo></Profile>
        <Fmmu>Outputs</Fmmu>
        <Fmmu>Inputs</Fmmu>
        <Sm DefaultSize="128" StartAddress="#x1000" ControlByte="#x26" Enable="1">MBoxOut</Sm>
        <Sm DefaultSize="128" StartAddress="#x1080" ControlByte="#x22" Enable="1">MBoxIn</Sm>
        <Sm StartAddress="#x1100" ControlByte="#x64" Enable="1">Outputs</Sm>
        <Sm StartAddress="#x1400" ControlByte="#x20" Enable="1">Inputs</Sm>
        <RxPdo Sm="2">
          <Index>#x1600</Index>
          <Name>Outputs</Name>
          <Entry><Index>#x6040</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Control word</Name></Entry>
          <Entry><Index>#x607A</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Target position</Name></Entry>
          <Entry><Index>#x6060</Index><SubIndex>0</SubIndex><BitLen>8</BitLen><Name>Mode of operation</Name></Entry>
        </RxPdo>
        <TxPdo Sm="3">
          <Index>#x1A00</Index>
          <Name>Inputs</Name>
          <Entry><Index>#x6041</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Status word</Name></Entry>
          <Entry><Index>#x6064</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Actual position</Name></Entry>
          <Entry><Index>#x6061</Index><SubIndex>0</SubIndex><BitLen>8</BitLen><Name>Mode display</Name></Entry>
          <Entry><Index>#x603F</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Error code</Name></Entry>
          <Entry><Index>#x6077</Index><SubIndex>0</SubIndex><BitLen>16</BitLen><Name>Actual force</Name></Entry>
          <Entry><Index>#x2100</Index><SubIndex>0</SubIndex><BitLen>32</BitLen><Name>Base displacement, nm</Name></Entry>
        </TxPdo>
        <Mailbox><CoE PdoAssign="1" PdoConfig="1"/></Mailbox>
        <Dc>
          <OpMode>
            <Name>DC</Name>
            <AssignActivate>#x300</AssignActivate>
            <CycleTimeSync0 Factor="1">0</CycleTimeSync0>
          </OpMode>
        </Dc>
      </Device>
    </Devices>
  </Descriptions>
</EtherCATInfo>
