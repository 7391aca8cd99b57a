<?xml version="1.0" encoding="ISO8859-1"?>
<!-- Made-up devices with the traits of real ESI files. -->
<EtherCATInfo Version="1.6">
  <Vendor><Id>#x00001234</Id><Name>Müller &amp; Söhne</Name></Vendor>
  <Descriptions>
    <Devices>
      <Device>
        <Type ProductCode="1" RevisionNo="1">Input</Type>
        <Profile><ChannelInfo><ProfileNo>5001</ProfileNo><AddInfo>300</AddInfo></ChannelInfo></Profile>
        <Mailbox><CoE/></Mailbox>
      </Device>
      <Device><Type>End cap</Type></Device>
      <Device>
        <Type ProductCode="#x2" RevisionNo="#x00010000">Sercos</Type>
        <Mailbox><SoE/></Mailbox>
      </Device>
      <Device>
        <Type ProductCode="#x402" RevisionNo="65538" UseLrdLwr="true"> Servo µ &amp; &#x3A9; </Type>
        <Info>
          <StateMachine><Timeout><PreopTimeout>3000</PreopTimeout><SafeopOpTimeout>20000</SafeopOpTimeout></Timeout></StateMachine>
          <Mailbox><Timeout><ResponseTimeout>10000</ResponseTimeout></Timeout></Mailbox>
        </Info>
        <Profile>
          <ProfileNo>402</ProfileNo>
          <Dictionary>
            <DataTypes>
              <DataType><Name>ARR</Name><BitSize>32</BitSize><ArrayInfo><LBound>1</LBound><Elements>2</Elements></ArrayInfo></DataType>
              <DataType>
                <Name>LIST</Name><BitSize>48</BitSize>
                <SubItem><SubIdx>0</SubIdx><Name>Count</Name><BitSize>8</BitSize><Flags><Access WriteRestrictions="PreOP">rw</Access></Flags></SubItem>
                <SubItem><Name>Elements</Name><Type>ARR</Type><BitSize>32</BitSize><Flags><Access WriteRestrictions="PreOP">rw</Access></Flags></SubItem>
              </DataType>
              <DataType>
                <Name>PERIOD</Name><BitSize>32</BitSize>
                <SubItem><SubIdx>0</SubIdx><Name>Count</Name><BitSize>8</BitSize></SubItem>
                <SubItem><SubIdx>1</SubIdx><Name>Value</Name><BitSize>8</BitSize><Flags><Access>rw</Access></Flags></SubItem>
                <SubItem><SubIdx>2</SubIdx><Name>Exponent</Name><BitSize>8</BitSize><Flags><Access>rw</Access></Flags></SubItem>
              </DataType>
            </DataTypes>
            <Objects>
              <Object><Index>#x1000</Index><BitSize>32</BitSize><Info><DefaultData>89130000</DefaultData></Info></Object>
              <Object>
                <Index>#x1C12</Index><Type>LIST</Type><BitSize>48</BitSize>
                <Info><SubItem><Name>Count</Name><Info><DefaultData>1</DefaultData></Info></SubItem><SubItem><Name>First</Name><Info><DefaultData>0016</DefaultData></Info></SubItem></Info>
              </Object>
              <Object><Index>#x2001</Index><BitSize>16</BitSize><Info><DefaultData>#x0102</DefaultData></Info><Flags><Access WriteRestrictions="PreOP">rw</Access></Flags></Object>
              <Object><Index>#x2002</Index><BitSize>16</BitSize><Flags><Access>ro</Access><PdoMapping>t</PdoMapping></Flags></Object>
              <Object><Index>#x2003</Index><BitSize>8</BitSize><Flags><Access>wo</Access></Flags></Object>
              <Object><Index>#x6040</Index><BitSize>16</BitSize><Flags><Access>rw</Access><PdoMapping>RT</PdoMapping></Flags></Object>
              <Object><Index>#x6060</Index><BitSize>8</BitSize><Flags><Access>rw</Access></Flags></Object>
              <Object><Index>#x6065</Index><BitSize>32</BitSize><Info><DefaultValue>100</DefaultValue></Info><Flags><Access>rw</Access></Flags></Object>
              <Object>
                <Index>#x60C2</Index><Type>PERIOD</Type><BitSize>32</BitSize>
                <Info><SubItem><Name>Exponent</Name><Info><DefaultValue>-4</DefaultValue></Info></SubItem></Info>
                <Flags><Access>ro</Access></Flags>
              </Object>
            </Objects>
          </Dictionary>
        </Profile>
        <Fmmu>Outputs</Fmmu><Fmmu>Inputs</Fmmu><Fmmu>MBoxState</Fmmu>
        <Sm DefaultSize="16" StartAddress="#x1000" ControlByte="#x26" Enable="1">MBoxOut</Sm>
        <Sm DefaultSize="#x10" StartAddress="#x1080" ControlByte="#x22" Enable="1">MBoxIn</Sm>
        <Sm MaxSize="10" StartAddress="#x1100" ControlByte="#x64" Enable="0">Outputs</Sm>
        <Sm StartAddress="#x1400" ControlByte="#x20" Enable="true">Inputs</Sm>
        <RxPdo Fixed="1" Sm="2">
          <Index>#x1600</Index><Exclude>#x1601</Exclude>
          <Entry><Index>#x6040</Index><SubIndex>0</SubIndex><BitLen>16</BitLen></Entry>
          <Entry><Index>#x607a</Index><SubIndex>0</SubIndex><BitLen>32</BitLen></Entry>
        </RxPdo>
        <RxPdo Fixed="false">
          <Index>5633</Index>
          <Entry><Index>#x2010</Index><SubIndex>2E</SubIndex><BitLen>8</BitLen></Entry>
          <Entry><Index>0</Index><BitLen>8</BitLen></Entry>
        </RxPdo>
        <TxPdo Fixed="true" Mandatory="true" Sm="3">
          <Index>#x1A00</Index>
          <Entry><Index>#x6041</Index><SubIndex>0</SubIndex><BitLen>16</BitLen></Entry>
          <Entry><Index>#x6064</Index><SubIndex>0</SubIndex><BitLen>32</BitLen></Entry>
        </TxPdo>
        <TxPdo><Index>#x1A01</Index></TxPdo>
        <Mailbox>
          <CoE PdoAssign="true" PdoConfig="1" CompleteAccess="1">
            <InitCmd><Transition>IP</Transition><Transition>PS</Transition><Index>#x60C2</Index><SubIndex>1</SubIndex><Data>4</Data></InitCmd>
            <InitCmd CompleteAccess="1"><Transition>PS</Transition><Index>#x2020</Index><SubIndex>0</SubIndex><Data>0200 0102030405060708090a0b0c</Data></InitCmd>
            <InitCmd><Transition>OS</Transition><Index>#x2021</Index><SubIndex>0</SubIndex><Data>00</Data></InitCmd>
          </CoE>
        </Mailbox>
        <Dc>
          <OpMode>
            <Name>DC</Name><AssignActivate>#x730</AssignActivate>
            <CycleTimeSync0 Factor="0">100000</CycleTimeSync0><ShiftTimeSync0>-25000</ShiftTimeSync0>
            <CycleTimeSync1 Factor="-1">0</CycleTimeSync1><ShiftTimeSync1>1000</ShiftTimeSync1>
          </OpMode>
        </Dc>
        <ESC><Reg0420>#x2710</Reg0420></ESC>
      </Device>
    </Devices>
  </Descriptions>
</EtherCATInfo>
